"""One variogram and one search put to work, through the global solver or the local one."""

from __future__ import annotations

import numpy as np

from dfk_core.kriging.kernels import Array
from dfk_core.spatial.local import POINT, LocalKriging
from dfk_core.spatial.search import Indices, Search, Tree
from dfk_core.variogram.kriging import Drift, Estimates, VariogramKriging, check_mean
from dfk_core.variogram.models import Variogram
from dfk_core.variogram.samples import Samples
from dfk_core.variogram.threads import Progress, in_threads, pieces

CHUNK = 2048
# With no more data than this, all are used at every target, which leaves no seams in a map.
FEW = 300


def default_search(count: int, model: Variogram, drift: int) -> Search:
    if count <= FEW:
        return Search(None)
    # At the edge of the data few sectors are filled, which would leave a drift barely determined.
    return (Search(48) if drift else Search(24, sectors=8)).shaped_like(model)


class Estimator:
    def __init__(
        self, samples: Samples, model: Variogram, search: Search, mean: float | None = None, drift: int = 0
    ) -> None:
        self.samples, self.model, self.search, self.mean, self.drift = samples, model, search, mean, drift
        self.notes: tuple[str, ...] = ()
        self._global: VariogramKriging | None = None
        if search.takes_all:
            self._global = VariogramKriging(samples, model, mean=mean, drift=drift)
            self.model, self.notes = self._global.variogram, self._global.notes
        else:
            check_mean(model, mean, drift)
            Drift(samples, drift)
            self._tree = Tree(samples.points, search)

    def predict(self, targets: Array, block: Array | None = None, progress: Progress = None) -> Estimates:
        if self._global:
            return self._global.predict(targets, block=block, progress=progress)
        return self._local(targets, None, POINT if block is None else block, progress)

    def leave_one_out(self, stride: int = 1) -> Estimates:
        """At every `stride`-th datum."""
        if self._global:
            whole = self._global.leave_one_out()
            return Estimates(whole.estimate[::stride], whole.variance[::stride], whole.smoothing[::stride])
        own = np.arange(0, len(self.samples), stride, dtype=np.int32)
        return self._local(self.samples.points[own], own, POINT, None)

    def _local(self, targets: Array, own: Indices | None, offsets: Array, progress: Progress) -> Estimates:
        local = LocalKriging(self.model, self.mean is not None, self.drift, offsets)
        centre = self.mean or 0.0
        values, out = self.samples.values - centre, np.empty((3, len(targets)))

        def work(rows: slice) -> int:
            near = self._tree.neighbours(targets[rows], None if own is None else own[rows])
            weights, variance, smoothing = local.solve(self.samples.points, targets[rows], near)
            estimate = np.einsum("ij,ij->i", weights, values[near]) + centre
            empty = (near >= 0).sum(axis=1) < self.search.minimum
            out[:, rows] = np.where(empty | np.isnan(variance), np.nan, (estimate, variance, smoothing))
            return rows.stop

        for done in in_threads(work, pieces(0, len(targets), CHUNK)):
            if progress:
                progress(done, len(targets))
        return Estimates(*out)

"""What the simulator says at the observed sites: its own runs there, or kriging from runs elsewhere."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import chdtrc

from dfk_core.errors import InputError, suggest
from dfk_core.groups import Groups
from dfk_core.kriging import Kriging
from dfk_core.kriging.kernels import Array
from dfk_core.validation.errors.rounding import floating_error, printing_error
from dfk_core.validation.sites import Index, Sites, split
from dfk_core.words import describe_site

# A larger table is kriged piece by piece, from the runs nearest to each group of sites.
MOST_POINTS = 400
_MOST_SITES = 1500


@dataclass(frozen=True)
class Kriged:
    """The simulator's mean, the covariance of that mean's error, and the variance of one run."""

    mean: Array
    covariance: sparse.csr_array
    noise: Array


class Runs:
    """One response's simulated `values`, folded by the distinct points at which they were taken.

    `seeds` are the runs' seeds, or failing those their places in the table. `whole` says that they number
    realisations of all sites together, of which the observations are one more.
    """

    def __init__(self, rows: Sites, values: Array, seeds: Index | None = None, whole: bool = False) -> None:
        self.whole = whole
        self.points, labels = rows.distinct
        order = np.argsort(labels, kind="stable")
        self.values, self._labels = values[order], labels[order]
        self._seeds = None if seeds is None else seeds[order]
        self.groups = Groups.of(self.values, self._labels, len(self.points))
        self._last: tuple[tuple[bytes, bool], Kriging] | None = None
        self._starts = np.r_[0, np.cumsum(self.groups.count)].astype(int)

    def replications(self, point: int) -> Array:
        return self.values[self._starts[point] : self._starts[point + 1]]

    @cached_property
    def farthest(self) -> Array:
        """At each point, the largest distance of a run from the runs' mean."""
        return np.maximum.reduceat(np.abs(self.values - self.groups.mean[self._labels]), self._starts[:-1])

    def noisy(self, points: Index) -> bool | None:
        """Whether replications differ at these points; None if there are no replications."""
        dof = self.groups.dof[points]
        if not dof.any():
            return None
        return bool(np.any(self.groups.squares[points] > dof * floating_error(self.groups.mean)[points] ** 2))

    def linked(self, points: Index) -> Array | None:
        """The replications (points, n) in order of seed, if those at different points depend on each other.

        They do when every site has the same seeds, or when each run is a whole field or history.
        """
        count = int(self.groups.count[points].min())
        if self._seeds is None or count < 3 or len(points) < 2:
            return None
        spans = [slice(self._starts[point], self._starts[point + 1]) for point in points]
        table = np.array([self.values[span][np.argsort(self._seeds[span])[:count]] for span in spans])
        if self.whole:
            return table
        directions = table - table.mean(axis=1, keepdims=True)
        directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
        # Independent rows keep the largest eigenvalue near the Marchenko-Pastur edge, and their sum's
        # squared length near their number.
        edge = (1 + np.sqrt(len(points) / (count - 1))) ** 2
        aligned = chdtrc(count - 1, np.sum(directions.sum(axis=0) ** 2) * (count - 1) / len(points)) < 1e-4
        return table if aligned or np.linalg.norm(directions, 2) ** 2 >= 1.5 * edge else None

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points.points, balanced_tree=False)

    def find(self, sites: Sites) -> Index:
        """For each site, the point that is the same but for printed digits, or -1."""
        if np.array_equal(sites.unit, self.points.unit):
            return np.arange(len(sites))
        nearest = self._tree.query(self.points.embed(sites.unit))[1]
        same = np.ones(len(sites), dtype=bool)
        for name, values in sites.values.items():
            known = self.points.values[name]
            if values.dtype == object:
                same &= values == known[nearest]
                continue
            printed = np.maximum(printing_error(values), printing_error(known)[nearest])
            # Short values such as 0.5 may be exact, so rounding excuses only a gap that hardly matters.
            scale = np.minimum(np.ptp(known) or np.inf, np.abs(values))
            slack = np.minimum(printed, 1e-3 * scale) + 1e-12 * np.abs(known).max()
            same &= np.abs(values - known[nearest]) <= slack
        return np.where(same, nearest, -1)

    def krige(self, sites: Sites, noisy: bool) -> Kriged:
        self._check_reach(sites)
        pieces = self._pieces(sites)
        parts = [self._predict(self._model(near, noisy), sites.unit[rows]) for rows, near in pieces]
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate([rows for rows, _ in pieces]))
        covariance = sparse.csr_array(sparse.block_diag([part.covariance for part in parts]))
        return Kriged(
            np.concatenate([part.mean for part in parts])[order],
            covariance[order][:, order],
            np.concatenate([part.noise for part in parts])[order],
        )

    def mean_at(self, sites: Sites) -> Array:
        """The kriged mean alone."""
        mean = np.empty(len(sites))
        for rows, near in self._pieces(sites):
            mean[rows] = self._model(near).predict(sites.unit[rows])
        return mean

    def noise_bound(self, sites: Sites) -> float:
        """A bound on the variance of one run: its neighbours cannot predict it better than its noise."""
        if len(self.points) < 2 * len(self.points.varying) + 4:
            return np.inf
        model = self._model(self._pieces(sites)[0][1])
        return float(model.leave_one_out().rmse ** 2)

    def _check_reach(self, sites: Sites) -> None:
        for name, values in sites.values.items():
            if values.dtype == object and (absent := set(values) - set(self.points.values[name])):
                level = min(absent)
                raise InputError(
                    f"'{name}' is '{level}' in an observation but in no simulated run. "
                    f"{suggest(level, sorted(set(self.points.values[name])))} Or simulate that level too."
                )
        fixed = [
            name
            for name, values in sites.values.items()
            if np.all(self.points.values[name] == self.points.values[name][0])
            and np.any(values != self.points.values[name][0])
        ]
        if fixed or len(self.points) < 3:
            cause = (
                f"every run has the same '{fixed[0]}'" if fixed else "there are runs at under three points"
            )
            raise InputError(
                f"The simulator has no run at {describe_site(sites.at(0))}, and its value there cannot be "
                f"kriged because {cause}. Add runs at the observed sites."
            )

    def _pieces(self, sites: Sites) -> list[tuple[Index, Index]]:
        """Groups of sites, each with the points to krige it from."""
        targets = self.points.embed(sites.unit)
        if len(self.points) <= MOST_POINTS:
            return [(rows, np.arange(len(self.points))) for rows in split(targets, _MOST_SITES)]
        # Many sites need many fits, so each is made smaller.
        most, each = (MOST_POINTS, 4) if len(sites) <= 500 else (MOST_POINTS // 2, 1)
        pieces = []
        for rows in split(targets, max(most // (each * (len(self.points.varying) + 2)), 20)):
            near = self._tree.query(targets[rows], k=most)[1].T.ravel()
            first = np.sort(np.unique(near, return_index=True)[1])
            pieces.append((rows, near[first[:most]]))
        return pieces

    def _model(self, points: Index, noisy: bool = False) -> Kriging:
        key = (points.tobytes(), noisy)
        if self._last is None or self._last[0] != key:
            rows = np.concatenate([np.arange(self._starts[p], self._starts[p + 1]) for p in points])
            # Single runs cannot tell noise from ripples, so it helps to be told; replications can.
            noise = "constant" if noisy and len(rows) == len(points) else "auto"
            model = Kriging(categorical=self.points.space.categorical, noise=noise, structure="axes")
            self._last = key, model.fit(self.points.unit[self._labels[rows]], self.values[rows])
        return self._last[1]

    @staticmethod
    def _predict(model: Kriging, unit: Array) -> Kriged:
        # Where kriging is nearly exact its covariance drowns in rounding, which negative eigenvalues measure.
        values, vectors = np.linalg.eigh(model.covariance(unit))
        covariance = vectors * np.maximum(values, abs(min(values[0], 0.0))) @ vectors.T
        return Kriged(model.predict(unit), sparse.csr_array(covariance), model.noise_sd(unit) ** 2)

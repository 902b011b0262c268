"""What the simulator says at the observed sites: its own runs there, or kriging from runs elsewhere."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dfk_core.errors import InputError, suggest
from dfk_core.kriging import Kriging
from dfk_core.kriging.kernels import Array
from dfk_core.validation.noise import Groups
from dfk_core.validation.results import describe_site
from dfk_core.validation.rounding import floating_error, printing_error
from dfk_core.validation.sites import Index, Sites, split

# A larger table is kriged piece by piece, from the runs nearest to each group of sites.
_MOST_POINTS = 400


@dataclass(frozen=True)
class Kriged:
    """The simulator's mean, the covariance of that mean's error, and the variance of one run."""

    mean: Array
    covariance: sparse.csr_array
    noise: Array


class Runs:
    """One response's simulated `values`, folded by the distinct points at which they were taken."""

    def __init__(self, rows: Sites, values: Array) -> None:
        self.points, labels = rows.distinct()
        self.values, self._labels = values[np.argsort(labels, kind="stable")], np.sort(labels)
        self.groups = Groups.of(self.values, self._labels, len(self.points))
        self._starts = np.r_[0, np.cumsum(self.groups.count)].astype(int)

    def replications(self, point: int) -> Array:
        return self.values[self._starts[point] : self._starts[point + 1]]

    def noisy(self, points: Index) -> bool | None:
        """Whether replications differ at these points; None if there are no replications."""
        dof = self.groups.dof[points]
        if not dof.any():
            return None
        return bool(np.any(self.groups.squares[points] > dof * floating_error(self.groups.mean)[points] ** 2))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points.points, balanced_tree=False)

    def find(self, sites: Sites) -> Index:
        """For each site, the point that is the same but for printed digits, or -1."""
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

    def krige(self, sites: Sites) -> Kriged:
        self._check_reach(sites)
        if len(self.points) <= _MOST_POINTS:
            return self._predict(self._whole, sites.unit)
        pieces = self._pieces(sites)
        parts = [self._predict(self._fit(near), sites.unit[rows]) for rows, near in pieces]
        order = np.argsort(np.concatenate([rows for rows, _ in pieces]))
        covariance = sparse.csr_array(sparse.block_diag([part.covariance for part in parts]))
        return Kriged(
            np.concatenate([part.mean for part in parts])[order],
            covariance[order][:, order],
            np.concatenate([part.noise for part in parts])[order],
        )

    def noise_bound(self, sites: Sites) -> float:
        """A bound on the variance of one run: its neighbours cannot predict it better than its noise."""
        if len(self.points) < 2 * len(self.points.varying) + 4:
            return np.inf
        model = self._whole if len(self.points) <= _MOST_POINTS else self._fit(self._pieces(sites)[0][1])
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
        least = min(4 * len(self.points.varying) + 4, _MOST_POINTS)
        pieces = []
        for rows in split(targets, max(_MOST_POINTS // least, 20)):
            near = self._tree.query(targets[rows], k=_MOST_POINTS)[1].T.ravel()
            first = np.sort(np.unique(near, return_index=True)[1])
            pieces.append((rows, near[first[:_MOST_POINTS]]))
        return pieces

    @cached_property
    def _whole(self) -> Kriging:
        return self._fit(np.arange(len(self.points)))

    def _fit(self, points: Index) -> Kriging:
        rows = np.concatenate([np.arange(self._starts[p], self._starts[p + 1]) for p in points])
        model = Kriging(categorical=self.points.space.categorical)
        return model.fit(self.points.unit[self._labels[rows]], self.values[rows])

    @staticmethod
    def _predict(model: Kriging, unit: Array) -> Kriged:
        return Kriged(
            model.predict(unit), sparse.csr_array(model.covariance(unit)), model.noise_sd(unit) ** 2
        )

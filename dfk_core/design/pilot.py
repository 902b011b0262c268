"""Barnes's order of tests (2012, chapter 5): the corners, then always the largest kriging variance.

With no data yet, the variogram is assumed: exponential, sill 1, no nugget, and a practical range
equal to the grid's largest lag.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from dfk_core.design.grid import Indices, LevelGrid
from dfk_core.design.remainder import later_variances
from dfk_core.design.variance import Covariance, SequentialVariance
from dfk_core.kriging.kernels import KERNELS, Array
from dfk_core.kriging.solver import IntrinsicSystem

# Up to this many candidates the order is followed to its end, so that the shares are exact.
EXACT_CANDIDATES = 3200


class PilotOrder:
    """The tests `done` (positions), then up to `capacity` of the `nodes`, in order.

    `affordable` is how many tests will be run, when that is known and may not cover the corners.
    """

    def __init__(
        self, grid: LevelGrid, nodes: Indices, done: Array, affordable: int | None, capacity: int
    ) -> None:
        self._grid, self._nodes, self._done = grid, nodes, len(done)
        self._capacity = capacity
        kernel = KERNELS["exponential"]
        self._covariance = partial(kernel.matrix, length_scales=grid.diameter / kernel.practical_range)
        points = np.vstack([grid.positions(nodes), done])
        self._search = SequentialVariance(points, self._covariance, capacity + len(done))
        self._open = np.arange(len(points)) < len(nodes)
        # As in Barnes's tables, the corners are a given: shares are of the variance that they leave.
        self._given = self._add_done(done)
        self._owed = np.zeros(len(points), dtype=bool)  # corners, when not all of them are paid for
        self.corners_wanted = self.corners = 0
        self._add_corners(capacity if affordable is None else min(affordable, capacity))

    def __len__(self) -> int:
        return len(self._search.chosen) - self._done

    def extend(self, size: int) -> None:
        self._search.add_largest(self._open, min(size, self._capacity) - len(self))

    @property
    def nodes(self) -> Indices:
        return self._nodes[self._search.chosen[self._done :]]

    @property
    def variances(self) -> Array:
        """Each test's kriging variance just before it is run."""
        return np.array(self._search.gains[self._done :])

    @property
    def mean_variances(self) -> Array:
        """The mean kriging variance over the candidates just after each test."""
        return self._search.mean_variances(len(self._nodes))[self._done :]

    def shares(self) -> Array:
        """Percent of the variance removed by 0, 1, 2... new tests; estimated beyond those ordered so far."""
        search = self._search
        gains = np.array(search.gains)
        gains[self._given] = 0.0
        gains[self._owed[search.chosen]] = 0.0
        unknown = search.variance > 1e-9
        left = self._nodes[(unknown & ~self._owed)[: len(self._nodes)]]
        later = later_variances(self._grid, left, search.points[search.chosen], self._covariance)
        corners = np.zeros((unknown & self._owed).sum())
        removed = np.concatenate([[0.0], gains, corners, later]).cumsum()[self._done :]
        if not removed[-1]:
            return np.linspace(100, 0, len(removed))[::-1]
        return 100 * (removed / removed[-1])

    def _add_done(self, done: Array) -> list[int]:
        ordered = [not factor.categorical for factor in self._grid.space.factors]
        widths = [1 if one else count for one, count in zip(ordered, self._grid.shape, strict=True)]
        at_corner = (np.abs(done[:, np.repeat(ordered, widths)] - 0.5) > 0.5 - 1e-9).all(axis=1)
        for row in np.argsort(~at_corner, kind="stable"):
            self._search.add(len(self._nodes) + int(row))
        given = min(at_corner.sum(), self._plane) if self._only_corners else at_corner.sum()
        return list(range(given))

    @property
    def _plane(self) -> int:
        """The tests that it takes to see every factor's main effect."""
        return self._search.points.shape[1] + 1 - len(self._grid.space.categorical)

    @property
    def _only_corners(self) -> bool:
        return bool(self._grid.is_corner(self._nodes).all())

    def _add_corners(self, affordable: int) -> None:
        search = self._search
        corner = np.pad(self._grid.is_corner(self._nodes), (0, self._done))
        # A corner with a test close by is no longer a must.
        wanted = corner & (search.variance > max(0.5 * search.variance[self._open].max(), 1e-9))
        start = len(search.chosen)
        if self._only_corners:
            self._add_spread(wanted, min(self._plane - start, affordable))
        elif wanted.sum() <= affordable:
            search.add_largest(wanted, affordable)
        else:
            self._owed, self.corners_wanted = wanted, int(wanted.sum())
            self._add_spread(wanted, min(max(self._plane - start, affordable // 2), affordable))
        self.corners = len(self)
        self._given += range(start, len(search.chosen))
        if self.corners_wanted and affordable > len(self):
            # Corners alone could never show a curve.
            inner = self._open & ~corner
            off_centre = np.linalg.norm(search.points - search.points[self._open].mean(axis=0), axis=1)
            centre = int(np.where(inner, off_centre.round(9), np.inf).argmin())
            if search.variance[centre] > 0.25 * search.variance[inner].max():
                search.add_largest(np.arange(len(inner)) == centre, 1)
            search.add_largest(inner, affordable - len(self))

    def _add_spread(self, corners: NDArray[np.bool_], count: int) -> None:
        """Some of the corners, chosen as for a linear trend.

        By variance alone they would come in opposite pairs, and need twice the tests to tell the
        factors' effects apart.
        """
        search, indices = self._search, np.flatnonzero(corners)
        if count <= 0 or not len(indices):
            return

        def with_trend(a: Array, b: Array) -> Array:
            squares = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
            return self._covariance(a, b) - 10 * squares

        earlier = len(search.chosen)
        spread = SequentialVariance(search.points[[*search.chosen, *indices]], with_trend, earlier + count)
        for row in range(earlier):
            spread.add(row)
        spread.add_largest(np.arange(len(spread.points)) >= earlier, count)
        rows = spread.chosen[earlier:]
        if 2 < len(spread.chosen) <= 4 * self._plane:
            fixed = [row for row in range(earlier) if spread.gains[row]]
            rows = _exchanged(spread.points, fixed, rows, earlier, with_trend)
        for row in rows:
            search.add(int(indices[row - earlier]))


def _exchanged(
    points: Array, fixed: list[int], rows: list[int], start: int, covariance: Covariance
) -> list[int]:
    """Swap `rows` for others from `start` on while the determinant grows (Fedorov's exchange).

    A few corners chosen one at a time can leave a factor at the same end in all but one of them.
    """
    rows, others = list(rows), np.random.default_rng(0).permutation(np.arange(start, len(points)))[:2048]
    for _ in range(4 * len(rows)):
        design = points[fixed + rows]
        system = IntrinsicSystem(covariance(design, design), np.ones((len(design), 1)))
        cross, ones = covariance(design, points[others]), np.ones((len(others), 1))
        kept = np.outer(system.precision_diagonal(), system.variance(1.0, cross, ones))
        growth = (kept + system.weights(cross, ones) ** 2)[len(fixed) :]
        if growth.max() < 1.001:
            break
        out, new = np.argwhere(growth >= growth.max() - 1e-7)[0]
        rows[out] = int(others[new])
    return rows

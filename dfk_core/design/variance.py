"""Adding points one at a time where the ordinary kriging variance is largest."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from dfk_core.design.grid import Indices
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.solver import cholesky, column_squares, solve_lower

Covariance = Callable[[Array, Array], Array]

# Variances this close are a tie, which goes to the earlier candidate on every machine.
TIE = 1e-10
# A point with less variance than this repeats one that is already in the design.
_KNOWN = 1e-9
_POOL = 4096
_BLOCK = 64
# Temporary arrays of this many numbers stay in the processor's cache.
_IN_CACHE = 16_000


class SequentialVariance:
    """The ordinary kriging variance at fixed `points`, as they join the design.

    `covariance(a, b)` must be 1 at zero lag. Given the first point, differences from it have a known
    mean of zero, so each later point is one more row of a Cholesky factor of their covariance: n points
    among N cost O(n^2 N) in all, where solving afresh costs that at every step.
    """

    def __init__(self, points: Array, covariance: Covariance, capacity: int) -> None:
        self.points, self._covariance = points, covariance
        # Rows that are never filled take no memory.
        self._rows = np.empty((capacity, len(points)))
        self._filled = 0
        self._to_first = np.empty(0)
        self.variance = np.ones(len(points))
        self.chosen: list[int] = []
        self.gains: list[float] = []
        """Each chosen point's variance just before it joined. The first has none, and is given the sill."""

    def add(self, index: int) -> None:
        if not self.chosen:
            self._to_first = 1 - self._covariance(self.points[[index]], self.points)[0]
            self.variance = 2 * self._to_first
            self.chosen, self.gains = [index], [1.0]
        elif self.variance[index] > _KNOWN:
            self._join([index])
        else:
            self.chosen.append(index)
            self.gains.append(0.0)

    def add_largest(self, allowed: NDArray[np.bool_], count: int) -> None:
        """Add the allowed point of largest variance, `count` times or until all of them are known."""
        goal = len(self.chosen) + count
        if count > 0 and not self.chosen and allowed.any():
            self.add(int(allowed.argmax()))
        while len(self.chosen) < goal:
            block = list(self._next_block(allowed, min(goal - len(self.chosen), _BLOCK)))
            if not block:
                return
            self._join(block)

    def mean_variances(self, among: int) -> Array:
        """The mean variance over the first `among` points, after each point that joined."""
        drops = np.zeros(len(self.chosen))
        drops[1:][np.array(self.gains[1:]) > 0] = column_squares(self._rows[: self._filled, :among].T) / among
        return np.maximum(2 * self._to_first[:among].mean() - drops.cumsum(), 0.0)

    def _next_block(self, allowed: NDArray[np.bool_], most: int) -> Iterator[int]:
        """The next few choices, found among the leading candidates alone.

        Variances only fall. So while the best in the pool beats the stale best outside it, it is the true
        best, and the pass over all candidates can wait and be one matrix product.
        """
        variance = np.where(allowed, self.variance, 0.0)
        best, outside = variance.max(), _KNOWN
        if best <= _KNOWN:
            return
        # Each choice reads the pool's share of every earlier row, so the pool shrinks as the rows grow.
        size = min(_POOL, max(_POOL * 64 // max(self._filled, 1), len(variance) // 32, 2))
        if len(variance) > size:
            outside = max(np.partition(variance, -size)[-size], _KNOWN)
        tied = np.flatnonzero(variance >= best - TIE)
        yield int(tied[0])
        # When ties alone overfill the pool, its members stay first in line for as long as they stay tied.
        overfull = best <= outside + 2 * TIE
        pool = tied[:size] if overfull else np.flatnonzero(variance > outside)
        floor = best - TIE if overfull else outside + TIE
        variance, pick = variance[pool], int(np.searchsorted(pool, tied[0]))
        old, new = self._rows[: self._filled].take(pool, axis=1), np.empty((most, len(pool)))
        for step in range(most - 1):
            column = self._prior(pool[[pick]], pool)[0] - old[:, pick] @ old - new[:step, pick] @ new[:step]
            new[step] = column / np.sqrt(variance[pick])
            variance -= new[step] ** 2
            if (best := variance.max()) <= floor:
                return
            pick = int((variance >= best - TIE).argmax())
            yield int(pool[pick])

    def _join(self, block: list[int]) -> None:
        old = self._rows[: self._filled]
        joining, against = np.array(block), old[:, block].T.copy()
        factor = cholesky(self._prior(joining, joining) - against @ against.T)
        inverse = solve_lower(factor, np.eye(len(block)))
        rows = self._rows[self._filled : self._filled + len(block)]
        np.matmul(inverse @ against, old, out=rows)
        width = _IN_CACHE // len(block)
        for start in range(0, len(self.points), width):
            part = slice(start, start + width)
            new = inverse @ self._prior(joining, part)
            new -= rows[:, part]
            rows[:, part] = new
            self.variance[part] -= column_squares(new)
        self._filled += len(block)
        self.variance[block] = 0.0
        self.chosen += block
        self.gains += (factor.diagonal() ** 2).tolist()

    def _prior(self, some: Indices, others: Indices | slice) -> Array:
        """Covariance of differences from the first point: g(a, first) + g(b, first) - g(a, b)."""
        prior = self._covariance(self.points[some], self.points[others])
        prior += self._to_first[some, None] - 1
        prior += self._to_first[others]
        return prior

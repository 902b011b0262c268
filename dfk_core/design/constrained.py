"""sFFLHD within constraints."""

import numpy as np

from dfk_core.design.feasible import THIN, farthest_points, feasible_points, feasible_share
from dfk_core.design.sfflhd import SFFLHD
from dfk_core.design.space import FactorSpace
from dfk_core.kriging.kernels import Array

__all__ = ["ConstrainedDesign"]

# In a thin region each point is the best of this many (Mitchell's best candidate), from a pool of this size.
_CANDIDATES_EACH, _POOL = 4, 2048


class ConstrainedDesign:
    """An endless design, in batches, that fills the part of a space where its constraints hold.

    The points are those of sFFLHD that meet the constraints, in order. Where under 1% of the cube does,
    each point is the one farthest from those before it among a few drawn uniformly from the region.

    Parameters
    ----------
    space : FactorSpace
        The d factors and their constraints.
    batch_size : int
        The points in each batch.
    seed : int
        The same seed gives the same design.
    """

    def __init__(self, space: FactorSpace, batch_size: int = 8, seed: int = 0) -> None:
        self.space, self.batch_size = space, batch_size
        self._stream = SFFLHD(len(space), batch_size, seed)
        self._thin = feasible_share(space) < THIN
        self._rng = np.random.default_rng(seed)
        self._waiting = self._taken = np.empty((0, len(space)))

    def next_batch(self) -> Array:
        """The next points of the unit cube, of shape (batch_size, d). Among few levels, they can repeat."""
        if not self._thin:
            return self._take(self.batch_size)
        candidates = self._take(_CANDIDATES_EACH * self.batch_size)
        batch = farthest_points(self.space, candidates, self._taken, self.batch_size)
        self._taken = np.vstack([self._taken, batch])
        return np.vstack([batch, candidates[: self.batch_size - len(batch)]])

    def _take(self, count: int) -> Array:
        while len(self._waiting) < count:
            self._waiting = np.vstack([self._waiting, self._more(count)])
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        return taken

    def _more(self, count: int) -> Array:
        if self._thin:
            return feasible_points(self.space, max(count, _POOL), self._rng)
        points = np.vstack([self._stream.next_batch() for _ in range(1 + 64 // self.batch_size)])
        return points[self.space.contains(points)]

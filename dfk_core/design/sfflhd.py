"""Sliced full factorial-based Latin hypercube designs (Duan, Ankenman, Sanchez and Sanchez).

Three grids cut each axis. The big grid has L levels, L being the batch size. The intermediate grid
is the one on which the design is becoming a full factorial. The small grid has a level for each point.
"""

from collections.abc import Iterator
from itertools import cycle, repeat

import numpy as np
from numpy.typing import NDArray

from dfk_core.design import galois
from dfk_core.design.galois import Integers
from dfk_core.design.space import MAX_FACTORS
from dfk_core.errors import InputError

__all__ = ["SFFLHD"]

Points = NDArray[np.float64]


class SFFLHD:
    """An endless design, in batches, that fills the unit cube well wherever it is stopped.

    Every batch is a Latin hypercube on L = `batch_size` levels, every L batches form an orthogonal
    array, no two points share a level of the small grid, and at the golden stages (the first is at
    L^dimensions points) the design is both a full factorial and a Latin hypercube.
    `lost_properties` says in sentences which of these this batch size cannot have.

    Parameters
    ----------
    dimensions : int
        The number of factors.
    batch_size : int
        The number of points in a batch.
    seed : int, SeedSequence or None
    """

    def __init__(
        self, dimensions: int, batch_size: int = 8, seed: int | np.random.SeedSequence | None = 0
    ) -> None:
        if not isinstance(dimensions, int | np.integer) or not 1 <= dimensions <= MAX_FACTORS:
            raise InputError(f"dimensions must be a whole number from 1 to {MAX_FACTORS}, not {dimensions}.")
        if not isinstance(batch_size, int | np.integer) or batch_size < 1:
            raise InputError(f"batch_size must be a whole number of at least 1, not {batch_size}.")
        self.dimensions, self.batch_size = int(dimensions), int(batch_size)
        # Single points are dealt from the smallest batches that have every property.
        self._levels = self.batch_size if batch_size > 1 else galois.next_prime_power(self.dimensions)
        self._slices = _slices(self.dimensions, self._levels, np.random.default_rng(seed))
        self._pending = np.empty((0, self.dimensions))
        self.lost_properties = self._lost_properties()

    def next_batch(self) -> Points:
        """The next points, of shape (batch_size, dimensions)."""
        if not len(self._pending):
            self._pending = next(self._slices)
        batch, self._pending = self._pending[: self.batch_size], self._pending[self.batch_size :]
        return batch.copy()

    def _lost_properties(self) -> list[str]:
        levels, dimensions = self._levels, self.dimensions
        if self.batch_size == 1:
            return [
                f"A batch of one point is no Latin hypercube: every {levels} batches together form one, "
                f"and every {levels**2} an orthogonal array."
            ]
        if dimensions <= min(prime**degree for prime, degree in galois.fields(levels)):
            return []
        return [
            f"With {dimensions} factors in batches of {levels}, every {levels} batches do not form an "
            "orthogonal array, so some pairs of factors are covered less evenly. "
            f"A batch size of {galois.next_prime_power(max(levels, dimensions))} would keep that property."
        ]


class SmallGrid:
    """Splits each level of a Latin hypercube into `split`, and hands out the levels that are free.

    A stratum is a level of the intermediate grid; there are `strata` on each axis.
    """

    def __init__(self, points: Points, split: int, strata: int, rng: np.random.Generator) -> None:
        size, dimensions = points.shape
        self.levels, self._split, self._rng = size * split, split, rng
        self._axes = np.arange(dimensions)
        self._taken = np.sort((points * self.levels).astype(np.int64), axis=0) % split
        self._free = size // strata * (split - 1)
        # One random order for each axis, turned by a random amount in each stratum. Any two points are
        # then placed as in the paper's Proposition 1, and the free levels need never be listed.
        self._order = rng.permuted(np.tile(np.arange(self._free)[:, None], dimensions), axis=0)
        self._turn = rng.integers(self._free, size=(strata, dimensions))
        self._used = np.zeros((strata, dimensions), dtype=np.int64)

    def draw(self, strata: Integers) -> Points:
        """A point at unused levels for each row of `strata`, which repeats no stratum on any axis."""
        at = strata, self._axes
        rank = (self._order[self._used[at], self._axes] + self._turn[at]) % self._free
        self._used[at] += 1
        return self.locate(strata, rank + self._rng.random(strata.shape))

    def locate(self, strata: Integers, position: Points) -> Points:
        """The paper's subroutine NB: `position` (its epsilon times N) counts along the free levels."""
        rank = position.astype(np.int64)
        parent, child = np.divmod(strata * self._free + rank, self._split - 1)
        child += child >= self._taken[parent, self._axes]
        return (parent * self._split + child + (position - rank)) / self.levels


def _slices(dimensions: int, levels: int, rng: np.random.Generator) -> Iterator[Points]:
    """Every batch in turn (the paper's steps 2 to 5)."""
    primes = galois.prime_factors(levels)
    cells = _big_grid(dimensions, levels, rng)
    batches = [(next(cells) + rng.random((levels, dimensions))) / levels]
    yield batches[0]
    strata = levels
    splits: Iterator[int] = cycle(primes)
    while True:
        points = np.concatenate(batches)
        # On one axis the small grid alone makes each Latin hypercube a full factorial.
        if dimensions > 1 and len(points) == strata**dimensions:
            strata *= primes[0]
            splits = repeat(primes[0])
            cells = _other_fractions(points, levels, strata, primes[0], rng)
        grid = SmallGrid(points, next(splits), strata, rng)
        while len(batches) * levels < grid.levels:
            batches.append(grid.draw(next(cells)))
            yield batches[-1]


def _big_grid(dimensions: int, levels: int, rng: np.random.Generator) -> Iterator[Integers]:
    """Latin hypercubes, L to an orthogonal array, that together make the full factorial (appendix A)."""
    radices = np.array(galois.prime_factors(levels))
    places, axes = galois.place_values(radices), np.arange(dimensions)
    elements = galois.digits(np.arange(levels), radices)
    offsets = _slice_offsets(elements, dimensions, rng)
    labels = rng.permuted(np.tile(np.arange(levels)[:, None], dimensions), axis=0)
    shifts = _shuffled_vectors(levels, dimensions - 2, rng) if dimensions > 1 else repeat([])
    for shift in shifts:
        array = offsets + elements[[0, 0, *shift][:dimensions]]
        for index in rng.permutation(levels):
            rows = elements[rng.permutation(levels), None] + array[index]
            yield labels[rows % radices @ places, axes]


def _slice_offsets(elements: Integers, dimensions: int, rng: np.random.Generator) -> Integers:
    """Digits (L, dimensions, k) of the first row of each slice; adding each element gives the others.

    Axis j of slice u starts at j * u, so two axes meet in each pair of levels once. A field of q
    elements has only q such multipliers. Further axes reuse them, in groups that are moved at random
    from slice to slice, so that no axis copies another.
    """
    levels = len(elements)
    parts, start = [], 0
    for prime, degree in galois.fields(levels):
        order, field = prime**degree, elements[:, start : start + degree]
        moves = rng.integers(prime, size=(dimensions // order + 1, levels, degree))
        moves[0] = 0
        columns = [galois.multiply(field, j % order, prime) + moves[j // order] for j in range(dimensions)]
        parts.append(np.stack(columns, axis=1))
        start += degree
    return np.concatenate(parts, axis=2)


def _other_fractions(
    points: Points, levels: int, strata: int, split: int, rng: np.random.Generator
) -> Iterator[Integers]:
    """The cells that a golden stage leaves empty once each axis has `strata` levels (step 4).

    Each fraction visits the old cells in their old order, so its batches are again sliced arrays.
    """
    dimensions = points.shape[1]
    cell, part = np.divmod((points * strata).astype(np.int64), split)
    for shift in _shuffled_vectors(split, dimensions, rng):
        if any(shift):
            yield from (cell * split + (part + shift) % split).reshape(-1, levels, dimensions)


def _shuffled_vectors(base: int, length: int, rng: np.random.Generator) -> Iterator[list[int]]:
    """All base^length vectors in random order, by a Fisher-Yates shuffle that stores only its swaps."""
    total = base**length
    swaps: dict[int, int] = {}
    for done in range(total):
        pick = done + int.from_bytes(rng.bytes(total.bit_length() // 8 + 8)) % (total - done)
        number, swaps[pick] = swaps.get(pick, pick), swaps.get(done, done)
        yield [number // base**place % base for place in range(length)]

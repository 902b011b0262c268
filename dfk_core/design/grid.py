"""A grid of factor-level combinations, and the distances between tests on or off it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array

Indices = NDArray[np.intp]

MAX_LEVELS = 1_000_000
# A distribution with no end is tested out to the quantile that leaves this much beyond it.
_TAIL = 0.025


def levels_of(factor: Factor, count: int) -> NDArray[Any]:
    """A factor's listed levels, or else up to `count` values spread evenly over its range."""
    if factor.levels is not None:
        return np.array(factor.levels, dtype=object) if factor.categorical else np.sort(factor.levels)
    if not 2 <= count <= MAX_LEVELS:
        raise InputError(f"'{factor.name}' needs from 2 to {MAX_LEVELS:,} levels, not {count:,}.")
    if factor.distribution is not None:
        low, high = (0.0 if math.isfinite(end) else _TAIL for end in factor.distribution.support())
        values = np.maximum(
            factor.distribution.ppf(np.linspace(low, 1 - high, count)), factor.distribution.support()[0]
        )
    else:
        values = (np.geomspace if factor.log else np.linspace)(factor.low, factor.high, count)
    if factor.integer:
        return np.unique(np.rint(values).astype(np.int64))
    # Fourteen digits, so that 0.3 is not listed as 0.30000000000000004.
    return np.unique([float(f"{value:.14g}") for value in values])


def usual_level_count(factors: int) -> int:
    return 25 if factors == 1 else 5 if factors <= 5 else 3


@dataclass(frozen=True)
class LevelGrid:
    """Every combination of the factors' levels. A node is a row of level numbers, one for each factor."""

    space: FactorSpace
    levels: tuple[NDArray[Any], ...]

    @classmethod
    def over(cls, space: FactorSpace, counts: int | Sequence[int] | None = None) -> LevelGrid:
        """`counts` gives the levels of every factor, or of each. Listed levels are kept as they are."""
        counts = usual_level_count(len(space)) if counts is None else counts
        each = list(counts) if isinstance(counts, Sequence) else [counts] * len(space)
        if len(each) != len(space):
            raise InputError(
                f"There are {len(space)} factors ({', '.join(space.names)}) but {len(each)} counts of "
                "levels. Give one count for all, or one for each."
            )
        return cls(space, tuple(levels_of(f, count) for f, count in zip(space.factors, each, strict=True)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(levels) for levels in self.levels)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def diameter(self) -> float:
        """The largest lag."""
        return math.sqrt(sum(count > 1 for count in self.shape)) or 1.0

    def nodes(self) -> Indices:
        numbers = np.arange(self.size)
        strides = self.size // np.cumprod(self.shape)
        return np.column_stack([numbers // s % count for s, count in zip(strides, self.shape, strict=True)])

    def table(self, nodes: Indices) -> pd.DataFrame:
        return pd.DataFrame({name: self.levels[j][nodes[:, j]] for j, name in enumerate(self.space.names)})

    def is_corner(self, nodes: Indices) -> NDArray[np.bool_]:
        """Whether each node has every ordered factor at one of its ends."""
        at_end = (nodes == 0) | (nodes == np.array(self.shape) - 1)
        at_end[:, self.space.categorical] = True
        return np.asarray(at_end.all(axis=1))

    def positions(self, nodes: Indices) -> Array:
        """Where nodes lie for measuring lags: each factor spans 1, and any two categories are 1 apart."""
        return np.hstack([self.axis(j, levels)[nodes[:, j]] for j, levels in enumerate(self.levels)])

    def locate(self, table: pd.DataFrame) -> Array:
        """The positions of tests that need not be on the grid."""
        return np.hstack([self.axis(j, table[name].to_numpy()) for j, name in enumerate(self.space.names)])

    def axis(self, number: int, values: NDArray[Any]) -> Array:
        factor = self.space.factors[number]
        unit, levels = factor.encode(values)[:, None], factor.encode(self.levels[number])
        if factor.categorical:
            return np.isclose(unit, levels) / math.sqrt(2)
        return (unit - levels[0]) / ((levels[-1] - levels[0]) or 1.0)

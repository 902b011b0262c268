"""The scale on which each factor is judged: linear, logarithmic, or logarithmic with a zero control."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfk_core.design.space import Factor

# Values were laid out on a log scale if they span this ratio, and half of them lie in the lowest tenth.
_LOG_SPAN = 1000
_CROWDED = 0.1


@dataclass(frozen=True)
class LogWithZero(Factor):
    """A factor on a log scale that also takes zero, which lies about a decade below `least`."""

    least: float = 1.0

    def encode(self, values: ArrayLike) -> NDArray[np.float64]:
        # The inverse hyperbolic sine is linear near zero and logarithmic beyond.
        knee = self.least / 5
        return np.arcsinh(np.asarray(values, dtype=float) / knee) / np.arcsinh(self.high / knee)


def refined(factor: Factor, values: NDArray[Any], used: NDArray[Any]) -> Factor:
    """A factor that spans `values`, on the scale that the `used` ones among them were laid out on."""
    if factor.categorical:
        return factor
    log = factor.low > 0 and _spans_decades(used)
    return with_zero(replace(factor, log=log, integer=bool(np.all(values == np.rint(values)))), used)


def with_zero(factor: Factor, values: NDArray[Any]) -> Factor:
    """The factor, on a log scale if its range starts at zero and its other values span decades."""
    plain_range = factor.levels is None and factor.distribution is None and not factor.log
    if not plain_range or factor.low != 0 or values.min() < 0 or not _spans_decades(values):
        return factor
    least = float(values[values > 0].min())
    return LogWithZero(factor.name, 0.0, factor.high, integer=factor.integer, unit=factor.unit, least=least)


def _spans_decades(values: NDArray[Any]) -> bool:
    positive = np.unique(values[values > 0])
    if not len(positive):
        return False
    return bool(positive[-1] >= _LOG_SPAN * positive[0] and np.median(positive) < _CROWDED * positive[-1])

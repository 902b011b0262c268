"""How far a metric could move if the measurements were taken again, allowing for correlated errors.

Metrics that average over the pairs get a delete-a-block jackknife (Kuensch 1989) with Student's t. A block
is a group of rows that share an error, or a stretch of a curve that is long beside its correlation length.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from dfk_core.validation.metrics import METRICS, Array

# More batches than 30 gain almost nothing (Schmeiser 1982), and each costs a pass over the pairs.
MOST_BLOCKS = 30
# With fewer, Student's t makes the interval too wide to say anything.
LEAST_BLOCKS = 4
# Means of blocks this many correlation times long have a correlation under 0.03, for AR(1) errors.
BLOCK_LENGTH = 10
# The jackknife is not consistent for a maximum. These rest on one reading, and so carry its error.
_EXTREMES = ("max_error", "peak_error")


def error_blocks(gaps: Array, groups: NDArray | None, ordered: bool) -> NDArray[np.intp]:
    """For each pair, the number of its block. Different blocks have nearly independent errors."""
    if groups is not None and len(labels := np.unique(groups, return_inverse=True)[1]) and labels.any():
        return labels % MOST_BLOCKS
    rows = np.arange(len(gaps))
    if not ordered:
        return rows % MOST_BLOCKS
    centred = gaps - gaps.mean()
    correlation = max(0.0, centred[1:] @ centred[:-1] / (centred @ centred)) if centred.any() else 0.0
    independent = len(gaps) * (1 - correlation) / (1 + correlation)
    count = min(int(np.clip(independent / BLOCK_LENGTH, LEAST_BLOCKS, MOST_BLOCKS)), len(gaps))
    return rows * count // len(gaps)


def metric_interval(
    name: str,
    value: float,
    observed: Array,
    simulated: Array,
    blocks: NDArray[np.intp],
    alpha: float,
    noise_sd: Array | None = None,
) -> tuple[float, float] | None:
    """The 1 - `alpha` interval round a metric's `value`, or None where the pairs cannot give one."""
    metric = METRICS[name]
    count = int(blocks.max()) + 1
    if metric.function is None or count < 2:
        return None
    quantile = float(stdtrit(count - 1, 1 - alpha / 2))
    if name in _EXTREMES:
        return _extreme_interval(name, value, observed, simulated, quantile, noise_sd)
    left_out = np.array(
        [metric.function(observed[blocks != k], simulated[blocks != k]) for k in range(count)]
    )
    if not np.isfinite(left_out).all():
        return None
    distances = np.abs(left_out - metric.best)
    if metric.signed or not distances.all():
        half_width = quantile * _jackknife_sd(left_out)
        return value - half_width, value + half_width
    # The distance from a perfect score is positive and skewed, so its logarithm is nearer to normal.
    with np.errstate(over="ignore"):
        factor = float(np.exp(quantile * _jackknife_sd(np.log(distances))))
    near = metric.best + (value - metric.best) / factor
    far = metric.best + (value - metric.best) * factor
    return min(near, far), max(near, far)


def _jackknife_sd(left_out: Array) -> float:
    return math.sqrt((len(left_out) - 1) * left_out.var())


def _extreme_interval(
    name: str, value: float, observed: Array, simulated: Array, quantile: float, noise_sd: Array | None
) -> tuple[float, float]:
    """One reading's error either way: as stated, or else the scatter of the gaps."""
    gaps = observed - simulated
    deciding = np.argmax(observed if name == "peak_error" else np.abs(gaps))
    reach = quantile * float(gaps.std(ddof=1) if noise_sd is None else noise_sd[deciding])
    if name == "max_error":
        return max(0.0, value - reach), value + reach
    reach /= abs(observed[deciding])
    return value - reach, value + reach

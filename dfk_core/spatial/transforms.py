"""Normal scores, indicator thresholds, and the correction of order relations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from dfk_core.arrays import as_floats
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.variogram.samples import Samples
from dfk_core.variogram.threads import compiled, internal

MAX_THRESHOLDS = 50


class NormalScores:
    """The normal-score transform of a set of measurements.

    Parameters
    ----------
    samples : Samples
        The measurements. The attribute of the same name holds their scores.
    limits : (float, float), optional
        The values to which the tails reach. By default they are the least and the greatest datum.
    """

    def __init__(self, samples: Samples, limits: tuple[float, float] | None = None) -> None:
        samples.require_variation()
        z, n = samples.values, len(samples)
        low, high = limits or (z.min(), z.max())
        if not -np.inf < low <= z.min() <= z.max() <= high < np.inf:
            raise InputError(f"The limits must enclose the data, which run from {z.min():g} to {z.max():g}.")
        shares = (np.arange(n) + 0.5) / n
        self._shares, self._values = np.r_[0, shares, 1], np.r_[low, np.sort(z), high]
        scores = np.empty(n)
        scores[_despiked_order(samples)] = ndtri(shares)
        self.samples = samples.with_values(scores, f"normal score of {samples.name}")

    def back(self, scores: ArrayLike) -> Array:
        """The values that have these scores, interpolated between the data and out to the limits."""
        return np.interp(ndtr(as_floats(scores)), self._shares, self._values)


def _despiked_order(samples: Samples) -> NDArray[np.intp]:
    """Equal values are ranked by the mean around them (Verly 1984); chance would add a nugget."""
    z = samples.values
    if len(np.unique(z)) == len(z):
        return np.argsort(z)
    near = KDTree(samples.points).query(samples.points, min(33, len(z)))[1]
    chance = np.random.default_rng(0).random(len(z))
    return np.lexsort((chance, z[near].mean(axis=1), z[near[:, :9]].mean(axis=1), z))


def thresholds_for(samples: Samples, given: Sequence[float] | None, shares: Sequence[float]) -> Array:
    """Those given, which must rise; or the data's quantiles at `shares`, less any that divide nothing."""
    samples.require_variation()
    if given is not None:
        cuts = np.atleast_1d(as_floats(given))
        if not 0 < len(cuts) <= MAX_THRESHOLDS or not (np.diff(cuts) > 0).all():
            raise InputError(f"Give 1 to {MAX_THRESHOLDS} thresholds, in rising order.")
        return cuts
    levels = np.unique(samples.values)
    if len(levels) <= 2 * len(shares):
        return levels[:-1]
    return np.unique(np.minimum(np.quantile(samples.values, shares, method="inverted_cdf"), levels[-2]))


@internal
def correct_order(cdf: Array, spare: Array) -> None:
    """In place: clip to [0, 1], then average an upward and a downward pass, as GSLIB does."""
    highest, lowest = 0.0, 1.0
    for k in range(len(cdf)):
        highest = spare[k] = min(max(highest, cdf[k]), 1.0)
    for k in range(len(cdf) - 1, -1, -1):
        lowest = max(min(lowest, cdf[k]), 0.0)
        cdf[k] = (spare[k] + lowest) / 2


@compiled
def correct_rows(cdfs: Array) -> None:
    spare = np.empty(cdfs.shape[1])
    for row in range(len(cdfs)):
        correct_order(cdfs[row], spare)

"""How much single readings scatter, found in a way that steps and spikes in the gap do not upset."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from dfk_core.curves.curve import Array

# Normal noise passes this many sds once in 150,000 readings, so what does is a step or a spike.
FAR = 4.5
# A quantile above the median still sees the noise of a gauge whose readings mostly repeat.
QUANTILE = 0.75
# The sd of this many differences is known to about 15%, so one that is half as large again is really larger.
STRETCH = 50
LARGER = 1.5


@dataclass(frozen=True)
class Scatter:
    """A series of n gaps, taken apart.

    Attributes
    ----------
    sd : ndarray, shape (n,)
        The sd that independent errors would need to give the differences between neighbours.
    spikes : ndarray of int
        The places of lone readings that are far from both their neighbours.
    despiked : ndarray, shape (n,)
        The gaps, with each spike replaced by its nearer neighbour.
    steady : ndarray, shape (n,)
        Those gaps without their steps, in units of `sd`.
    """

    sd: Array
    spikes: NDArray[np.intp]
    despiked: Array
    steady: Array


def scatter(gap: Array) -> Scatter:
    """Take a series of at least three gaps apart."""
    steps = np.diff(gap)
    step_sd = _local_sd(steps)
    opposed = steps[:-1] * steps[1:] < 0
    lesser = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:]))
    spikes = 1 + np.flatnonzero(opposed & (lesser > FAR * step_sd[1:] / np.sqrt(2)))
    despiked = gap.copy()
    despiked[spikes] = np.median([gap[spikes - 1], gap[spikes], gap[spikes + 1]], axis=0)
    steps = np.diff(despiked)
    steps[np.abs(steps) > FAR * step_sd] = 0.0
    if not steps.any():
        return Scatter(np.zeros(len(gap)), spikes, despiked, np.zeros(len(gap)))
    # The quantile only screens: the root mean square of what is left is the more precise.
    step_sd *= np.sqrt(np.mean((steps / step_sd) ** 2))
    sd = np.append(step_sd[0], step_sd) / np.sqrt(2)
    steady = np.append(0.0, np.cumsum(steps))
    return Scatter(sd, spikes, despiked, (steady - np.median(steady)) / sd)


def _local_sd(steps: Array) -> Array:
    """The sd of the differences: that of them all, but greater in stretches where they plainly are."""
    sizes = np.abs(steps)
    normal = ndtri((1 + QUANTILE) / 2)
    overall = np.quantile(sizes[:: len(sizes) // 100_000 + 1], QUANTILE) / normal
    sd = np.full(len(steps), overall or np.sqrt(np.mean(steps**2)))
    stretches = len(steps) // STRETCH
    if stretches > 1:
        ranked = np.sort(sizes[: stretches * STRETCH].reshape(stretches, STRETCH), axis=1)
        local = ranked[:, int(QUANTILE * STRETCH)] / normal
        local = np.repeat(np.where(local > LARGER * sd[0], local, sd[0]), STRETCH)
        sd = np.pad(local, (0, len(steps) - len(local)), mode="edge")
    return sd

"""Errors that come from floating point, from printing, and from a gauge that reads in steps."""

from __future__ import annotations

import numpy as np

from dfk_core.kriging.kernels import Array

# Far above the error that reordered arithmetic builds up, and far below any measurement's.
FLOATING = 1e-9
# Gauges read in these multiples of their last printed digit, times a power of ten.
_STEPS = np.array([1.0, 2.0, 2.5, 5.0])
# A step coarser than the last digit is believed if readings would fall on it by chance less often than this.
_BY_CHANCE = 0.01
# Fewer readings than this, all different and all round, are more likely to have been rounded by hand.
_FEWEST_UNTIED = 8


def floating_error(values: Array) -> Array:
    """The second term covers cancellation, where a result should have been zero."""
    size = np.abs(values)
    return FLOATING * size + 1e-14 * size.max()


def printing_error(values: Array) -> Array:
    """Half a unit of each value's last digit, if the column was cut to fixed decimals or digits.

    Whole numbers below a thousand are taken as counts or settings, which are exact.
    """
    size = np.abs(values)
    sample = size[size > 0][:: max(1, len(size) // 200)]
    if not len(sample):
        return np.zeros(len(values))
    exponent = np.floor(np.log10(sample))
    scaled = (sample / 10.0**exponent)[:, None] * 10.0 ** np.arange(10)
    whole = np.abs(scaled - np.rint(scaled)) <= 1e-14 * scaled
    if not whole[:, -1].all():
        return np.zeros(len(values))
    digits = whole.argmax(axis=1)
    last_place = (exponent - digits).min()
    own_place = np.floor(np.log10(np.maximum(size, sample.min()))) - digits.max()
    error = 0.5 * 10.0 ** np.maximum(last_place, np.where(size > 0, own_place, last_place))
    return np.where(error <= 5e-4 * size, error, 0.0) if last_place >= 0 else error


def gauge_step(readings: Array, simulated: Array) -> float:
    """The step in which the readings were taken, or 0 if they show none that the simulated values lack."""
    distinct = np.unique(readings[readings != 0])
    if not len(distinct):
        return 0.0
    largest = np.floor(np.log10(np.abs(distinct).max()))
    steps = np.outer(10.0 ** np.arange(largest - 7, largest + 1), _STEPS).ravel()
    sample = distinct[:: max(1, len(distinct) // 200)]
    fits = np.all(_off_step(sample, steps[:, None]) < 1e-6, axis=1)
    digits = steps[:: len(_STEPS)][fits[:: len(_STEPS)]]
    if not len(digits):
        return 0.0
    coarsest, last_digit = steps[fits].max(), min(digits.max(), 1.0)
    tied = len(np.unique(readings)) < len(readings)
    believed = (last_digit / coarsest) ** len(distinct) < _BY_CHANCE and (
        tied or len(distinct) >= _FEWEST_UNTIED
    )
    step = float(coarsest if believed else last_digit)
    # A model that moves in the same steps has the gauge in it, or else neither was rounded.
    offset = simulated[0] if np.ptp(simulated) else 0.0
    return 0.0 if np.all(_off_step(simulated - offset, step) < 1e-6) and np.ptp(readings) else step


def sawtooth(level: Array, step: float, variance: Array) -> Array:
    """(sites, 2 or 0): one sd of the part of the rounding error that repeats do not average away.

    That error is a sawtooth in the true value, so it is shared by sites whose levels differ by whole steps.
    Noise damps the sawtooth's first harmonic by its characteristic function (Widrow and Kollar 2008).
    `variance` is that of a reading, which includes Sheppard's twelfth of the squared step.
    """
    rounding = step**2 / 12
    size = np.sqrt(rounding) * np.exp(-2 * np.pi**2 * np.maximum(variance - rounding, 0) / step**2)
    if np.mean(size**2 / variance) * len(level) < 0.01:
        return np.empty((len(level), 0))
    phase = 2 * np.pi * level / step
    return size[:, None] * np.column_stack([np.cos(phase), np.sin(phase)])


def _off_step(values: Array, step: Array | float) -> Array:
    """How far each value is from a whole number of steps, in steps."""
    return np.abs(values / step - np.rint(values / step))

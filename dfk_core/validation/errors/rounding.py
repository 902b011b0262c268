"""Differences that come from printing or from floating point, and so are no differences."""

from __future__ import annotations

import numpy as np

from dfk_core.kriging.kernels import Array

# Far above the error that reordered arithmetic builds up, and far below any measurement's.
FLOATING = 1e-9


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

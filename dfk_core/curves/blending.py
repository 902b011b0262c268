"""Weights along the index that favour, at each place, the estimates with the least leave-one-out error."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from dfk_core.curves.curve import Array

# These three were set on ten dynamic models that are not the benchmark's.
# Errors are pooled over about this share of the index on either side.
_WINDOW = 1 / 30
# Weights fall with this power of the squared error: a tenth more error halves an estimate's weight.
_SHARPNESS = 3.0
# Smaller weights are dropped, which saves computing their estimates.
_LEAST_WEIGHT = 0.03


def pooled(values: Array) -> Array:
    """Values (..., k) along the index, averaged with their neighbours."""
    return gaussian_filter1d(values, max(values.shape[-1] * _WINDOW, 0.5), axis=-1, mode="nearest")


def blend_weights(errors: Array) -> Array:
    """From the errors (estimates, runs, k) of several estimates, their weights (estimates, k)."""
    comparable = np.isfinite(errors).all(axis=0)
    squares = pooled((np.where(comparable, errors, 0.0) ** 2).sum(axis=1))
    squares += 1e-30 * squares.max() + np.finfo(float).tiny
    weights = (squares.min(axis=0) / squares) ** _SHARPNESS
    weights = np.maximum(weights - _LEAST_WEIGHT, 0.0)
    return weights / weights.sum(axis=0)

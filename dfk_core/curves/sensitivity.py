"""Which factors drive a curve, and when: Sobol indices along the index, from the emulator's mean."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from dfk_core.curves.curve import Array, Index
from dfk_core.curves.model import CurveKriging
from dfk_core.design.feasible import feasible_points, redrawn
from dfk_core.design.space import FactorSpace
from dfk_core.sensitivity import constrained_indices, independent_indices, pick_freeze

_STAMPS = 101
# Predictions times runs that take a few seconds, and the least and the most points of the integration.
_BUDGET = 600_000
_SAMPLES = (256, 1024)
# Indices are given where at least this share of the runs reach.
_REACH = 0.9
# Where the runs differ by less than this share of their largest variance, a share of it means nothing.
_LEAST_VARIANCE = 1e-6


@dataclass(frozen=True)
class CurveSensitivity:
    """Each factor's share of the variance of a curve.

    Attributes
    ----------
    index : ndarray, shape (k,)
        Evenly spaced stamps, over the stretch that nine runs in ten reach.
    sd : ndarray, shape (k,)
        The standard deviation that the factors give the response there.
    first, total : ndarray, shape (k, d)
        The Sobol indices, alone and with interactions. They are NaN where the runs do not differ.
    """

    index: Index
    sd: Array
    first: Array
    total: Array

    @property
    def overall(self) -> tuple[Array, Array]:
        """`first` and `total` (d,) for the whole curve, weighted by its variance (Lamboni et al. 2011)."""
        weights = self.sd**2 / ((self.sd**2).sum() or 1.0)
        return weights @ np.nan_to_num(self.first), weights @ np.nan_to_num(self.total)


def curve_sensitivity(model: CurveKriging, space: FactorSpace, seed: int = 0) -> CurveSensitivity:
    """Sobol indices along the index, of a model that was fitted on `space.encode(runs)`.

    The factors are uniform on the unit cube, or on the part of it that meets the space's constraints.
    """
    d = len(space)
    rng = np.random.default_rng(seed)
    size = int(np.clip(2 ** np.floor(np.log2(_BUDGET / (d + 2) / len(model.points))), *_SAMPLES))
    if space.constraints:
        base = feasible_points(space, size, rng)
        points = np.vstack([base, *(redrawn(space, base, axis, rng) for axis in range(d))])
    else:
        points = pick_freeze(qmc.Sobol(2 * d, seed=rng).random(size))
    points = space.snap(points)
    index = model.even_index(_STAMPS, reach=_REACH)
    values = model.predict(points, index).T.reshape(len(index), -1, size)
    shares = constrained_indices(points[:size], values) if space.constraints else independent_indices(values)
    variance = values[:, 0].var(axis=1)
    shares[variance <= _LEAST_VARIANCE * variance.max()] = np.nan
    first, total = np.clip(shares, 0.0, 1.0).transpose(1, 0, 2)
    return CurveSensitivity(index, np.sqrt(variance), first, total)

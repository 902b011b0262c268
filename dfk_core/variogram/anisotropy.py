"""The rose of ranges, its ellipse, and models with that geometric anisotropy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dfk_core.errors import FitError, InputError
from dfk_core.kriging.kernels import Array
from dfk_core.variogram.empirical import EmpiricalVariogram
from dfk_core.variogram.fitting import VariogramFit, fit_variogram
from dfk_core.variogram.models import Variogram, ellipse_axes

_FEWEST_PAIRS = 30
NARROWEST = 0.1


@dataclass(frozen=True, eq=False)
class Rose:
    """The practical range in each direction, and the ellipse through those ranges.

    Attributes
    ----------
    azimuths, ranges : ndarray
        The directions, in degrees clockwise from north, and the range along each.
    major, minor : float
        The ellipse's longest and shortest range.
    azimuth : float
        The direction of the longest.
    """

    azimuths: Array
    ranges: Array
    major: float
    minor: float
    azimuth: float


def range_rose(directional: Sequence[EmpiricalVariogram], model: Variogram) -> Rose:
    """Stretch an isotropic model, keeping its nugget and sill, to fit each direction in turn.

    Parameters
    ----------
    directional : list of EmpiricalVariogram
        Three or more, as from `directional_variograms`.
    model : Variogram
        The model that was fitted over all directions.

    Returns
    -------
    Rose
    """
    usable = [each for each in directional if len(each.lag) >= 3 and each.pairs.sum() >= _FEWEST_PAIRS]
    angles = np.radians([each.azimuth or 0.0 for each in usable])
    terms = np.column_stack([np.ones(len(usable)), np.cos(2 * angles), np.sin(2 * angles)])
    if model.longest is None or len(usable) < 3 or np.linalg.matrix_rank(terms) < 3:
        raise FitError(
            f"A rose of ranges needs spatial correlation, and {_FEWEST_PAIRS} pairs in each of three "
            "directions. These data are too few, lie along one line, or are pure nugget."
        )
    stretches = np.geomspace(0.2, 5, 161)
    ranges = np.empty(len(usable))
    for i, each in enumerate(usable):
        curves = np.maximum(model(each.lag / stretches[:, None]), 1e-300)
        # The deviance of a gamma variable, whose optimum is that of the weights N / gamma^2.
        deviance = (each.gamma / curves + np.log(curves)) @ each.pairs
        ranges[i] = stretches[deviance.argmin()] * model.longest.range
    # On an ellipse, 1 / range^2 = a + b cos 2t + c sin 2t. Each direction's relative error counts alike.
    a, b, c = np.linalg.lstsq(terms * ranges[:, None] ** 2, np.ones(len(usable)), rcond=None)[0]
    steepest, gentlest = a + math.hypot(b, c), a - math.hypot(b, c)
    gentlest = max(gentlest, NARROWEST**2 * steepest, (1.25 * ranges.max()) ** -2)
    azimuth = math.degrees(math.atan2(-c, -b) / 2) % 180
    return Rose(np.degrees(angles), ranges, float(gentlest**-0.5), float(steepest**-0.5), azimuth)


def fit_anisotropic(
    directional: Sequence[EmpiricalVariogram],
    azimuth: float,
    ratio: float,
    kinds: str | Sequence[str],
    *,
    nugget: float | None = None,
    sill: float | None = None,
) -> VariogramFit:
    """Fit a model with a given ellipse of ranges to all directions at once.

    Parameters
    ----------
    directional : list of EmpiricalVariogram
        As from `directional_variograms`.
    azimuth : float
        The direction of the major axis, in degrees clockwise from north.
    ratio : float
        The minor axis as a share of the major one.
    kinds, nugget, sill
        As for `fit_variogram`.

    Returns
    -------
    VariogramFit
    """
    if not (0 < ratio <= 1 and math.isfinite(azimuth)):
        raise InputError(f"Anisotropy needs an azimuth, and a ratio above 0 and at most 1, not {ratio:g}.")
    angles = np.radians([each.azimuth or 0.0 for each in directional for _ in each.lag])
    units = np.column_stack([np.sin(angles), np.cos(angles)]) @ ellipse_axes(azimuth, 1.0, ratio)
    lag, gamma, pairs = (
        np.concatenate([getattr(each, name) for each in directional]) for name in ("lag", "gamma", "pairs")
    )
    lag *= np.linalg.norm(units, axis=1)
    # The cutoff becomes an ellipse of the same area, or far lags across the axis would rule the fit.
    kept = lag <= directional[0].cutoff / math.sqrt(ratio)
    pooled = replace(directional[0], lag=lag[kept], gamma=gamma[kept], pairs=pairs[kept], azimuth=None)
    fit = fit_variogram(pooled, kinds, nugget=nugget, sill=sill)
    parts = [replace(part, minor=part.range * ratio, azimuth=azimuth) for part in fit.model.structures]
    return VariogramFit(Variogram(tuple(parts), fit.model.nugget), fit.misfit)

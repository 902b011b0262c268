"""Barnes's "standard model": a non-decreasing polynomial of degree 3 to 8 (Barnes 2012, section 5.5).

It is held flat past the last lag. Nothing makes it a valid variogram, so it is checked on the points.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyvander
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import nnls

from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.variogram.empirical import EmpiricalVariogram
from dfk_core.variogram.fitting import VariogramFit, check_fittable, fit_variogram, misfit
from dfk_core.variogram.models import Structure, Variogram
from dfk_core.variogram.samples import as_points

DEGREES = range(3, 9)
MAX_CHECKED = 3000


def fit_polynomial(
    empirical: EmpiricalVariogram, points: ArrayLike, *, nugget: float | None = None
) -> VariogramFit:
    """Fit a polynomial variogram, if one is valid.

    The degree rises from 3 while that lowers the residual variance, and falls again if it is not valid.

    Parameters
    ----------
    empirical : EmpiricalVariogram
    points : array of shape (n, d)
        The data's locations and the targets, on which the model must give no negative variance.
    nugget : float, optional
        By default it is fitted.

    Returns
    -------
    VariogramFit
        If no polynomial is valid, it has a usual model and a note.
    """
    check_fittable(empirical, nugget)
    x = np.unique(as_points(points), axis=0)
    if x.shape[1] != empirical.dimensions:
        raise InputError(f"The points must have {empirical.dimensions} coordinate(s), as the data have.")
    models, least = [], np.inf
    for degree in DEGREES:
        free = len(empirical.lag) - degree - (nugget is None)
        if free < 1 or (model := monotone_polynomial(empirical, degree, nugget)) is None:
            break
        variance = np.sum((model(empirical.lag) - empirical.gamma) ** 2) / free
        if variance >= least:
            break
        models.append(model)
        least = variance
    if not models:
        reason = "needs a variogram that rises, with more bins than it has coefficients"
    elif len(x) > MAX_CHECKED:
        reason = f"cannot be checked for validity on {len(x):,} points (the limit is {MAX_CHECKED:,})"
    else:
        for model in reversed(models):
            if model.is_valid(x):
                return VariogramFit(model, misfit(empirical, model))
        reason = f"is not a valid variogram on these {len(x):,} points: some variances would be negative"
    usual = fit_variogram(empirical, nugget=nugget)
    return VariogramFit(usual.model, usual.misfit, (f"The polynomial {reason}. Fell back to {usual.model}.",))


def monotone_polynomial(empirical: EmpiricalVariogram, degree: int, nugget: float | None) -> Variogram | None:
    """Plain least squares, as Barnes has it, with no fall anywhere up to the last lag. None if flat."""
    length, height = float(empirical.lag.max()), float(empirical.gamma.max())
    design = polyvander(empirical.lag / length, degree)
    slopes = polyvander(np.linspace(0, 1, 401), degree - 1) * np.arange(1, degree + 1)
    if nugget is None:
        limits = np.vstack([np.eye(1, degree + 1), np.pad(slopes, ((0, 0), (1, 0)))])
        solution = _least_squares_within(design, empirical.gamma / height, limits)
        nugget, rising = float(solution[0]) * height * bool(solution[0] > 1e-12), solution[1:]
    else:
        rising = _least_squares_within(design[:, 1:], (empirical.gamma - nugget) / height, slopes)
    rise = float(rising.sum())
    if rise < 1e-6:
        return None
    part = Structure("polynomial", rise * height, length, coefficients=tuple(rising / rise))
    return Variogram((part,), nugget)


def _least_squares_within(design: NDArray, target: Array, limits: NDArray) -> Array:
    """Minimise |design c - target| with limits c >= 0: a projection on a cone, found through its dual."""
    basis, triangle = np.linalg.qr(design)
    normals = np.linalg.solve(triangle.T, limits.T)
    normals /= np.linalg.norm(normals, axis=0)
    free = basis.T @ target
    return np.linalg.solve(triangle, free + normals @ nnls(normals, -free, maxiter=10_000)[0])

"""Fitting models to an empirical variogram by weighted least squares.

The weights are N / gamma^2 (Cressie 1985), with gamma from the previous round's model, as in gstat's
fit.method 2. Given the ranges, the sills and nugget are linear, so only the ranges are searched.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.optimize import least_squares, nnls

from dfk_core.errors import FitError, InputError
from dfk_core.kriging.kernels import Array
from dfk_core.variogram.empirical import EmpiricalVariogram
from dfk_core.variogram.models import UNBOUNDED, Structure, Variogram

BOUNDED = ("spherical", "exponential", "gaussian")
CANDIDATES = (*BOUNDED, *UNBOUNDED)
MAX_STRUCTURES = 3
# Without a little nugget, a Gaussian model makes kriging systems singular.
_GAUSSIAN_NUGGET = 1e-6


@dataclass(frozen=True)
class VariogramFit:
    """A model that was fitted to an empirical variogram.

    Attributes
    ----------
    model : Variogram
    misfit : float
        The mean of (empirical / model - 1)^2 over all pairs.
    notes : tuple of str
        Warnings for the user.
    """

    model: Variogram
    misfit: float
    notes: tuple[str, ...] = ()


def fit_variogram(
    empirical: EmpiricalVariogram,
    kinds: str | Sequence[str] = CANDIDATES,
    *,
    nugget: float | None = None,
    sill: float | None = None,
) -> VariogramFit:
    """Fit each candidate model to an empirical variogram, and take the best.

    Parameters
    ----------
    empirical : EmpiricalVariogram
    kinds : str or list of str
        The candidates. A nested one is written "spherical + exponential".
    nugget, sill : float, optional
        A fixed nugget, and a fixed total sill. By default they are fitted.

    Returns
    -------
    VariogramFit
    """
    return rank_variograms(empirical, kinds, nugget=nugget, sill=sill)[0]


def rank_variograms(
    empirical: EmpiricalVariogram,
    kinds: str | Sequence[str] = CANDIDATES,
    *,
    nugget: float | None = None,
    sill: float | None = None,
) -> list[VariogramFit]:
    """Each candidate's fit, the best first, by misfit for each degree of freedom."""
    check_fittable(empirical, nugget)
    names = [kinds] if isinstance(kinds, str) else kinds
    candidates = [tuple(kind.strip().lower() for kind in name.split("+")) for name in names]
    if len(candidates) > 1:
        unfit = {*(UNBOUNDED if sill else ()), *(["spherical"] if empirical.dimensions > 3 else [])}
        candidates = [parts for parts in candidates if not unfit.intersection(parts)]
    if not candidates:
        raise InputError(f"Name a model to fit that suits these data, such as one of {', '.join(BOUNDED)}.")
    scored: list[tuple[float, int, int, VariogramFit]] = []
    for parts in candidates:
        fit = _Fitter(empirical, parts, nugget, sill).fit()
        free = len(empirical.lag) - sum(1 if kind == "linear" else 2 for kind in parts) - (nugget is None)
        scored.append((fit.misfit / free if free > 0 else math.inf, -free, len(scored), fit))
    return [entry[-1] for entry in sorted(scored)]


def check_fittable(empirical: EmpiricalVariogram, nugget: float | None) -> None:
    if nugget is not None and not 0 <= nugget < math.inf:
        raise InputError(f"The nugget must be zero or a positive number, not {nugget:g}.")
    if len(empirical.lag) < 2:
        raise FitError(
            f"Only {len(empirical.lag)} bin(s) within {empirical.cutoff:g} have pairs, too few to fit a "
            "variogram. Give more data, a longer cutoff or narrower bins, or set the model by hand."
        )
    if not empirical.gamma.max() > 0:
        raise FitError(
            f"The values are constant within {empirical.cutoff:g} of each other, so there is no variogram "
            "to fit. Give a longer cutoff, or set the model by hand."
        )


def misfit(empirical: EmpiricalVariogram, model: Variogram) -> float:
    """The mean of (empirical / model - 1)^2 over all pairs."""
    ratio = empirical.gamma / np.maximum(model(empirical.lag, empirical.azimuth), 1e-300)
    return float(np.average((np.minimum(ratio, 1e100) - 1) ** 2, weights=empirical.pairs))


class _Fitter:
    """Works in units of the largest lag and semivariance. Each structure has one shape parameter."""

    def __init__(
        self, empirical: EmpiricalVariogram, kinds: tuple[str, ...], nugget: float | None, sill: float | None
    ) -> None:
        if len(kinds) > MAX_STRUCTURES:
            raise InputError(f"At most {MAX_STRUCTURES} nested structures can be fitted, not {len(kinds)}.")
        if "polynomial" in kinds or "nugget" in kinds:
            raise InputError("A nugget is always fitted, and the polynomial only alone (fit_polynomial).")
        if sill is not None and set(kinds) & set(UNBOUNDED):
            raise InputError(f"This needs a model that has a sill, such as one of {', '.join(BOUNDED)}.")
        if sill is not None and not (nugget or 0) < sill < math.inf:
            raise InputError(f"The nugget must be less than the total sill, which here is {sill:g}.")
        self.empirical, self.nugget, self.sill = empirical, nugget, sill
        self.units = [Structure(kind, 1.0, 1.0) for kind in kinds]
        self.length, self.height = float(empirical.lag.max()), float(empirical.gamma.max())
        self.lag, self.gamma = empirical.lag / self.length, empirical.gamma / self.height
        # A range short of the first lag could not be told from the nugget.
        ranges = (math.log(max(self.lag.min(), 1e-6)), math.log(3.0))
        self.bounds = np.array([(0.05, 1.95) if kind == "power" else ranges for kind in kinds])
        self.weights = np.sqrt(empirical.pairs / empirical.pairs.sum())

    def structures(self, shapes: Array) -> list[Structure]:
        def shaped(unit: Structure, shape: float) -> Structure:
            if unit.kind == "power":
                return replace(unit, exponent=shape)
            return unit if unit.kind == "linear" else replace(unit, range=math.exp(shape))

        return [shaped(unit, float(shape)) for unit, shape in zip(self.units, shapes, strict=True)]

    def sills(self, shapes: Array) -> tuple[Array, Array]:
        """The nugget and partial sills that fit best with these shapes, and the curve they give."""
        columns = [part.shape(self.lag / part.range) for part in self.structures(shapes)]
        design = np.column_stack([np.full(len(self.lag), float(self.nugget is None)), *columns])
        known = (self.nugget or 0.0) / self.height
        left, right = design * self.weights[:, None], (self.gamma - known) * self.weights
        if self.sill is not None:
            heavy = 1e4 * self.weights.max()
            left = np.vstack([left, heavy * np.array([self.nugget is None, *[1.0] * len(columns)])])
            right = np.append(right, heavy * (self.sill / self.height - known))
        sills = nnls(left, right, maxiter=200)[0]
        return sills, design @ sills + known

    def residuals(self, shapes: Array) -> Array:
        return (self.sills(shapes)[1] - self.gamma) * self.weights

    def fit(self) -> VariogramFit:
        steps = {1: 16, 2: 8, 3: 5}[len(self.units)]
        starts = np.array(
            list(product(*(np.linspace(low, high, steps + 2)[1:-1] for low, high in self.bounds)))
        )
        shapes, curve, counts = starts[0], self.gamma, self.weights
        for round_ in range(20):
            if round_ < 2:
                shapes = min([shapes, *starts], key=lambda start: np.linalg.norm(self.residuals(start)))
            shapes = least_squares(self.residuals, shapes, bounds=self.bounds.T, xtol=1e-6, max_nfev=30).x
            (sills, fitted), previous = self.sills(shapes), curve
            if round_ and np.allclose(fitted, previous, rtol=1e-4):
                break
            # Later rounds are damped, since the weights can swing between two fits.
            curve = fitted if round_ < 5 else (fitted + previous) / 2
            self.weights = counts / np.maximum(curve, 1e-4)
        parts = [
            replace(part, sill=float(sill) * self.height, range=part.range * self.length)
            for part, sill in zip(self.structures(shapes), sills[1:], strict=True)
            if sill > 1e-9
        ]
        nugget = self.nugget
        if nugget is None:
            least = _GAUSSIAN_NUGGET * sum(part.sill for part in parts if part.kind == "gaussian")
            nugget = max(float(sills[0]) * self.height, least)
        model = Variogram(tuple(sorted(parts, key=lambda part: part.range)), nugget)
        if self.sill is not None and self.nugget is None:
            model = model.scaled(self.sill / model.sill)
        return VariogramFit(model, misfit(self.empirical, model))

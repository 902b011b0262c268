"""Simple, ordinary and universal kriging from a variogram, with all the data, in any dimension."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from dfk_core.errors import FitError, InputError
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.solver import IntrinsicSystem, KrigingSystem, SingularSystemError
from dfk_core.kriging.trend import drift_matrix, polynomial_terms
from dfk_core.variogram.empirical import empirical_variogram
from dfk_core.variogram.fitting import fit_variogram
from dfk_core.variogram.models import Variogram
from dfk_core.variogram.samples import Samples, as_points
from dfk_core.variogram.threads import Progress, pieces

MAX_DATA = 5000
_JITTER = 1e-8


@dataclass(frozen=True, eq=False)
class Estimates:
    """Kriging's results at m targets.

    Attributes
    ----------
    estimate, variance : ndarray of shape (m,)
        The estimate and its kriging variance.
    smoothing : ndarray of shape (m,)
        The variance of a point's value less that of the estimate. Lognormal kriging needs it.
    """

    estimate: Array
    variance: Array
    smoothing: Array

    def interval(self, confidence: float = 0.95) -> tuple[Array, Array]:
        """Lower and upper limits, if errors are normal and the variogram is right."""
        if not 0 < confidence < 1:
            raise InputError(f"The confidence must lie between 0 and 1, not {confidence:g}.")
        half = ndtri((1 + confidence) / 2) * np.sqrt(self.variance)
        return self.estimate - half, self.estimate + half


class Drift:
    """Polynomial terms in centred and scaled coordinates. Degree 0 is the constant alone."""

    def __init__(self, samples: Samples, degree: int) -> None:
        if degree not in (0, 1, 2):
            raise InputError(f"The drift's degree must be 0, 1 or 2, not {degree}.")
        self.terms = polynomial_terms(samples.points.shape[1], degree)
        spread = np.ptp(samples.points, axis=0)
        self._centre, self._scale = samples.points.mean(axis=0), np.where(spread > 0, spread, 1.0)
        if len(self.terms) > len(samples):
            raise InputError(
                f"A drift of degree {degree} has {len(self.terms)} terms, but there are only {len(samples)} "
                "locations. Lower the degree."
            )
        if degree and np.linalg.matrix_rank(self(samples.points), rtol=1e-7) < len(self.terms):
            shape = "one line" if samples.span == 1 else "too simple a pattern"
            raise InputError(
                f"The points lie on {shape} ({samples.where()}), so a drift of degree {degree} cannot be "
                "estimated. Lower the degree, or use ordinary kriging."
            )

    def __call__(self, points: Array) -> Array:
        return drift_matrix((points - self._centre) / self._scale, self.terms)

    def residuals(self, samples: Samples) -> Samples:
        """The values less their least-squares drift, whose variogram universal kriging needs."""
        if len(self.terms) == 1:
            return samples
        terms, centred = self(samples.points), samples.values - samples.values.mean()
        left = centred - terms @ np.linalg.lstsq(terms, centred, rcond=None)[0]
        if np.abs(left).max() <= 1e-12 * np.abs(centred).max():
            raise InputError(
                f"The drift fits '{samples.name}' exactly ({samples.where()}), which leaves nothing to fit a "
                "variogram to. Lower its degree, or set the model by hand."
            )
        return samples.with_values(left, f"{samples.name} less its drift")


def check_mean(model: Variogram, mean: float | None, drift: int) -> None:
    if mean is not None and (drift or not math.isfinite(mean)):
        raise InputError("Simple kriging takes a finite mean and no drift.")
    if mean is not None and not model.bounded:
        raise InputError(f"Simple kriging needs a variogram with a sill, and {model} has none.")


class VariogramKriging:
    """Ordinary, simple or universal kriging with all the data.

    Parameters
    ----------
    samples : Samples
        The measurements.
    variogram : Variogram or str, optional
        By default the best-fitting one is chosen.
    mean : float, optional
        The known mean, for simple kriging.
    drift : {0, 1, 2}
        The degree of a trend in the coordinates, for universal kriging.
    nonnegative : bool
        Whether to correct negative weights as Deutsch (1996) does. That keeps estimates within the data's
        range, at some cost in variance.
    """

    def __init__(
        self,
        samples: Samples,
        variogram: Variogram | str | None = None,
        *,
        mean: float | None = None,
        drift: int = 0,
        nonnegative: bool = False,
    ) -> None:
        if len(samples) > MAX_DATA:
            raise InputError(
                f"Kriging with all {len(samples):,} data is over the limit of {MAX_DATA:,}. "
                "Use a search neighbourhood."
            )
        if nonnegative and drift:
            raise InputError("Negative weights cannot be corrected with a drift, which may need them.")
        self._drift = Drift(samples, drift)
        if variogram is None:
            samples.require_variation()
            empirical = empirical_variogram(self._drift.residuals(samples))
            sill = None if mean is None else float(np.mean((samples.values - mean) ** 2))
            variogram = fit_variogram(empirical, sill=sill).model
        self.samples, self.variogram, self.notes = samples, Variogram.parse(variogram), samples.notes
        self._mean, self._nonnegative = mean, nonnegative
        check_mean(self.variogram, mean, drift)
        if not self.variogram.is_valid(samples.points):
            raise self._invalid()
        self._level = self.variogram.sill if self.variogram.bounded else 0.0
        self._gamma = self.variogram.matrix(samples.points, samples.points)
        try:
            self._system = self._factorise()
        except SingularSystemError:
            nugget = self.variogram.nugget + _JITTER * (self._level or float(self._gamma.max()))
            self.variogram = replace(self.variogram, nugget=nugget)
            self.notes += (f"The kriging system was singular, so the nugget was raised to {nugget:.3g}.",)
            self._level = self.variogram.sill if self.variogram.bounded else 0.0
            self._gamma = self.variogram.matrix(samples.points, samples.points)
            self._system = self._factorise()

    def _factorise(self) -> KrigingSystem | IntrinsicSystem:
        terms = None if self._mean is not None else self._drift(self.samples.points)
        if not (self.variogram.bounded and self.variogram.always_valid(self.samples.points.shape[1])):
            return IntrinsicSystem(self._level - self._gamma, terms)
        system = KrigingSystem(self._level - self._gamma, terms)
        if system.factor.diagonal().min() ** 2 < 0.01 * _JITTER * self._level:
            raise SingularSystemError("The kriging system is singular. Add a nugget.")
        return system

    def _invalid(self) -> FitError:
        return FitError(
            f"{self.variogram} is not a valid variogram on these points: some variances would be negative. "
            "Use an exponential model, or fit the polynomial with the targets among its points."
        )

    def weights(self, targets: ArrayLike) -> Array:
        """The weight (m, n) of each of `samples.points` at each target. A known mean takes the rest."""
        x = as_points(targets, self.samples.points.shape[1])
        return self._solve(x, np.zeros((1, x.shape[1])))[0].T

    def predict(
        self, targets: ArrayLike, *, block: ArrayLike | None = None, progress: Progress = None
    ) -> Estimates:
        """Estimate the values at points, or the means of blocks about them.

        Parameters
        ----------
        targets : array of shape (m, d)
        block : array of shape (k, d), optional
            The offsets over which to average.
        progress : callable, optional
            Called with the work done and the work in all.

        Returns
        -------
        Estimates
        """
        d = self.samples.points.shape[1]
        x = as_points(targets, d)
        offsets = np.zeros((1, d)) if block is None else as_points(block, d)
        centre, within = self._mean or 0.0, self.variogram.within(offsets)
        estimate, variance, smoothing = np.empty((3, len(x)))
        for rows in pieces(0, len(x), max(256, 200_000 // len(self.samples))):
            weights, cross = self._solve(x[rows], offsets)
            # These forms hold for any weights, corrected ones too.
            total, spread = weights.sum(axis=0), np.einsum("ij,ij->j", weights, self._gamma @ weights)
            estimate[rows] = (self.samples.values - centre) @ weights + centre
            smoothing[rows] = spread + self._level * (1 - total**2)
            gaps = 2 * np.einsum("ij,ij->j", weights, cross)
            variance[rows] = self._level * (1 - total) ** 2 + gaps - spread - within
            if progress:
                progress(rows.stop, len(x))
        if not self.variogram.always_valid(d) and variance.min() < -1e-8 * self._gamma.max():
            raise self._invalid()
        return Estimates(estimate, np.maximum(variance, 0.0), smoothing)

    def leave_one_out(self) -> Estimates:
        """Each datum estimated from the others."""
        n = len(self.samples)
        if self._nonnegative:
            raise InputError("Leave-one-out estimates are for uncorrected weights. Drop nonnegative=True.")
        if n <= self._system.drift.shape[1]:
            raise InputError(f"Cross-validation needs more than {n} location(s).")
        error, variance = self._system.leave_one_out(self.samples.values - (self._mean or 0.0))
        # Column i of the precision, over its diagonal, is 1 at i and minus the others' weights.
        contrasts = self._system.dual(np.eye(n))[0] * variance
        gaps = -2 * np.einsum("ij,ij->j", contrasts, self._gamma)
        smoothing = gaps - variance if self._mean is None else variance
        return Estimates(self.samples.values - error, variance, smoothing)

    def _solve(self, x: Array, offsets: Array) -> tuple[Array, Array]:
        """The weights and the semivariances to the targets, both (n, m)."""
        cross = np.zeros((len(self.samples), len(x)))
        for offset in offsets:
            gamma = self.variogram.matrix(self.samples.points, x + offset)
            cross += gamma if len(offsets) == 1 else np.maximum(gamma, self.variogram.nugget) / len(offsets)
        terms = None if self._mean is not None else np.mean([self._drift(x + o) for o in offsets], axis=0)
        weights = self._system.weights(self._level - cross, terms)
        if self._nonnegative:
            weights = _without_negatives(weights, cross, self._mean is None)
        datum, target = np.nonzero(cross == 0)
        weights[:, target] = 0.0
        weights[datum, target] = 1.0
        return weights, cross


def _without_negatives(weights: Array, gamma: Array, ordinary: bool) -> Array:
    """Drop the negative weights, and positive ones that are both smaller and farther than their mean."""
    negative = weights < -1e-12
    count = np.maximum(negative.sum(axis=0), 1)
    size, distance = -(weights * negative).sum(axis=0) / count, (gamma * negative).sum(axis=0) / count
    dropped = (weights < 0) | ((weights < size) & (gamma > distance))
    kept = np.where(dropped & (weights < weights.max(axis=0)), 0.0, np.maximum(weights, 0.0))
    total = kept.sum(axis=0)
    return kept / (total if ordinary else np.maximum(total, 1.0))

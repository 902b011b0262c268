"""The restricted likelihood of the emulator's parameters, and Newton's method on it.

The process variance and the trend are profiled out. The Hessian is the average information matrix
(Gilmour, Thompson and Cullis 1995), which costs one more triangular solve than the gradient and cuts
the iterations severalfold against a quasi-Newton method.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.special import expit

from dfk_core.kriging.covariance import ProductCovariance
from dfk_core.kriging.data import Sample
from dfk_core.kriging.kernels import Array, DampedPolynomial
from dfk_core.kriging.posterior import ExactPosterior, jitter
from dfk_core.kriging.solver import KrigingSystem, SingularSystemError, column_squares
from dfk_core.kriging.transform import Transform
from dfk_core.kriging.trend import Term, drift_matrix

# A parameter vector holds d log length scales, d logit shares and d warps, then these two.
NUGGET, POWER = -2, -1
NO_NUGGET = -40.0

# For each kind of parameter: bounds, the centre and scale of a weak Student prior, and a usual step.
#                  length share  warp  nugget     power
_LOWER = np.array([-6.0, -14.0, -8.0, NO_NUGGET, -1.0])
_UPPER = np.array([5.0, 8.0, 8.0, 8.0, 3.0])
_CENTRE = np.array([-0.5, 0.0, 0.0, 0.0, 1.0])
_SCALE = np.array([1.2, 3.0, 0.7, 1e3, 0.7])
_STEP = np.array([0.7, 2.0, 1.0, 3.0, 0.4])
_PRIOR_FREEDOM = 4.0


def spread_out(kinds: Array | list[float], dimensions: int) -> Array:
    """A parameter vector from one value for each kind of parameter."""
    return np.repeat(np.asarray(kinds, dtype=float), [dimensions] * 3 + [1, 1])


def covariance_at(
    kernel: DampedPolynomial, theta: Array, categorical: NDArray[np.bool_]
) -> ProductCovariance:
    scales, shares, warps = theta[:NUGGET].reshape(3, -1)
    return ProductCovariance(kernel, np.exp(scales), expit(shares), warps, categorical)


@dataclass(frozen=True)
class Problem:
    """Data on the unit cube and a model's structure. One run's noise is the nugget times `noise_shape`."""

    sample: Sample
    categorical: NDArray[np.bool_]
    kernel: DampedPolynomial
    terms: list[Term]
    transform: Transform
    noise_shape: Array
    free: NDArray[np.bool_]

    @cached_property
    def drift(self) -> Array:
        return drift_matrix(self.sample.points - 0.5, self.terms)

    def take(self, rows: NDArray[np.intp]) -> Problem:
        return replace(self, sample=self.sample.take(rows), noise_shape=self.noise_shape[rows])

    def transform_at(self, power: float) -> Transform:
        return self.transform if self.transform.power is None else replace(self.transform, power=float(power))


class Fit:
    """The model at one parameter vector. `loss` is minus the log posterior density, less a constant."""

    def __init__(self, problem: Problem, theta: Array) -> None:
        self.problem, self.theta = problem, theta
        sample, nugget = problem.sample, np.exp(theta[NUGGET])
        self.covariance = covariance_at(problem.kernel, theta, problem.categorical)
        self.transform = problem.transform_at(theta[POWER])
        self.values = self.transform.forward(sample.means)
        self.noise = nugget * problem.noise_shape / sample.counts
        self._matrix = self.covariance.within(sample.points, self.noise + jitter(len(sample)))
        self.system = KrigingSystem(self._matrix, problem.drift)
        # Replicates enter through their scatter alone (Binois, Gramacy and Ludkovski 2018).
        self._repeats = sample.counts.sum() - len(sample)
        self._scatter = (sample.scatter / problem.noise_shape).sum() / self.transform.spread**2 / nugget
        self._residuals = np.append(self.system.decorrelate(self.values), np.sqrt(self._scatter))
        self.freedom = max(len(sample) + self._repeats - len(problem.terms), 1.0)
        self.variance = max(float(self._residuals @ self._residuals) / self.freedom, 1e-200)
        d = len(problem.categorical)
        self._offset = (theta - spread_out(_CENTRE, d)) * problem.free
        self._width = _PRIOR_FREEDOM * spread_out(_SCALE, d) ** 2
        self.loss = 0.5 * float(
            self.freedom * np.log(self.variance)
            + self.system.log_determinant()
            + self._repeats * theta[NUGGET]
            + (_PRIOR_FREEDOM + 1) * np.log1p(self._offset**2 / self._width).sum()
        )

    @cached_property
    def slopes(self) -> tuple[Array, Array, Array]:
        """The loss's gradient (k,), its approximate Hessian (k, k), and dK dual - dz as (n, k)."""
        problem, dual, precision = self.problem, self.system.dual(self.values)[0], self.system.precision()
        traces, products = self.covariance.derivatives(problem.sample.points, self._matrix, precision, dual)
        up, down = (
            problem.transform_at(self.theta[POWER] + h).forward(problem.sample.means) for h in (1e-5, -1e-5)
        )
        change = np.vstack([products, self.noise * dual, (down - up) / 2e-5]).T

        traces = np.append(traces, [precision.diagonal() @ self.noise + self._repeats, 0.0])
        explained = dual @ change
        explained[NUGGET] += self._scatter
        explained[POWER] *= 2.0
        prior = (_PRIOR_FREEDOM + 1) / (self._width + self._offset**2)
        gradient = 0.5 * (traces - explained / self.variance) + prior * self._offset

        columns = np.vstack([self.system.decorrelate(change), np.zeros(len(self.theta))])
        columns[-1, NUGGET] = np.sqrt(self._scatter)
        columns[:, POWER] *= np.sqrt(2.0)
        along = self._residuals @ columns
        information = columns.T @ columns - np.outer(along, along) / (self.variance * self.freedom)
        return gradient, 0.5 * information / self.variance + np.diag(prior), change

    def mean(self, points: Array) -> Array:
        problem = self.problem
        posterior = ExactPosterior(
            self.covariance, problem.terms, problem.sample.points, self.values, self.system
        )
        return posterior.predict(points, with_variance=False)[0]

    def leverages(self) -> Array:
        """How far each value, through the parameters, pulled its own leave-one-out estimate (0 to 1)."""
        _, hessian, change = self.slopes
        free = self.problem.free
        if not free.any():
            return np.zeros(len(self.values))
        moved = self.system.dual(change[:, free])[0] / np.sqrt(self.system.precision_diagonal())[:, None]
        values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)])
        return column_squares((moved @ vectors / np.sqrt(np.maximum(values, 1e-6))).T) / (2 * self.variance)


def attempt(problem: Problem, theta: Array) -> Fit | None:
    try:
        fit = Fit(problem, theta)
    except SingularSystemError:
        return None
    return fit if np.isfinite(fit.loss) else None


def optimise(fit: Fit, steps: int, tolerance: float = 0.1, rival: float = np.inf) -> Fit:
    """Damped Newton steps, until one gains under `tolerance` or the loss `rival` is out of reach."""
    problem, d = fit.problem, len(fit.problem.categorical)
    lower, upper, usual = (spread_out(kinds, d) for kinds in (_LOWER, _UPPER, _STEP))
    radius, earlier = 1.5, None
    for _ in range(steps):
        gradient, hessian, _ = fit.slopes
        if earlier is not None:
            hessian = _secant(hessian, fit.theta - earlier[0], gradient - earlier[1])
        blocked = ((fit.theta <= lower) & (gradient > 0)) | ((fit.theta >= upper) & (gradient < 0))
        free = problem.free & ~blocked
        for _ in range(5):
            step = np.zeros(len(free))
            step[free] = _bounded_step(gradient[free], hessian[np.ix_(free, free)], radius * usual[free])
            step = np.clip(fit.theta + step, lower, upper) - fit.theta
            expected = -float(step @ (gradient + 0.5 * hessian @ step))
            if 0 <= expected < tolerance:
                return fit
            trial = attempt(problem, fit.theta + step)
            gain = fit.loss - trial.loss if trial else -np.inf
            if gain < 0.25 * abs(expected):
                radius = 0.4 * float(np.abs(step / usual).max())
            elif gain > 0.6 * expected:
                radius = min(2.0 * radius, 3.0)
            if trial and gain > 0:
                break
        else:
            return fit
        earlier, fit = (fit.theta, gradient), trial
        if max(gain, expected) < tolerance or fit.loss - 6.0 * max(gain, expected) > rival:
            break
    return fit


def _secant(hessian: Array, step: Array, change: Array) -> Array:
    """The BFGS update, which corrects the curvature along the last step."""
    pushed = hessian @ step
    assumed, seen = step @ pushed, step @ change
    if not seen > 0.1 * assumed > 0:
        return hessian
    return hessian - np.outer(pushed, pushed) / assumed + np.outer(change, change) / seen


def _bounded_step(gradient: Array, hessian: Array, limits: Array) -> Array:
    """Newton's step, with each parameter damped until it stays within its limit."""
    damping = 1e-6 * hessian.diagonal() + 1e-9
    step = np.zeros(len(gradient))
    for _ in range(8 if len(gradient) else 0):
        factor, failed = lapack.dpotrf(hessian + np.diag(damping), lower=1)
        if failed:
            damping = 100.0 * damping
            continue
        inverse = lapack.dpotrs(factor, np.eye(len(step)), lower=1)[0]
        step = -inverse @ gradient
        excess = np.abs(step) / limits
        if excess.max() <= 1.1:
            return step
        damping = damping + np.maximum(excess - 1.0, 0.0) / inverse.diagonal()
    return step / max(float(np.max(np.abs(step) / limits, initial=0.0)), 1.0)

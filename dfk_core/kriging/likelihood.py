"""The restricted likelihood of the emulator's parameters, with its gradient and Hessian.

The process variance and the trend are profiled out. The Hessian is the average information matrix
(Gilmour, Thompson and Cullis 1995), which costs one more triangular solve than the gradient and cuts
the iterations severalfold against a quasi-Newton method.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dfk_core.kriging.axes import AXES
from dfk_core.kriging.data import Sample
from dfk_core.kriging.kernels import Array, DampedPolynomial
from dfk_core.kriging.posterior import ExactPosterior, jitter
from dfk_core.kriging.prior import NUGGET, POWER, Prior, Structure
from dfk_core.kriging.solver import KrigingSystem, SingularSystemError, solve_lower
from dfk_core.kriging.transform import Transform
from dfk_core.kriging.trend import Term, drift_matrix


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
    structure: Structure = AXES

    @cached_property
    def drift(self) -> Array:
        return drift_matrix(self.sample.points - 0.5, self.terms)

    @cached_property
    def prior(self) -> Prior:
        return self.structure.prior(tuple(self.free.tolist()))

    @cached_property
    def log_ratio(self) -> Array:
        return self.transform.log_ratio(self.sample.means)

    @cached_property
    def mean_log_ratio(self) -> float:
        return float(self.log_ratio @ self.sample.counts) / self.sample.runs

    def take(self, rows: NDArray[np.intp]) -> Problem:
        return replace(self, sample=self.sample.take(rows), noise_shape=self.noise_shape[rows])

    def fixing(self, parameter: int) -> Problem:
        free = self.free.copy()
        free[parameter] = False
        return replace(self, free=free)

    def transform_at(self, power: float) -> Transform:
        same = self.transform.power in (None, power)
        return self.transform if same else replace(self.transform, power=float(power))


class Fit:
    """The model at one parameter vector. `loss` is minus the log posterior density, less a constant."""

    def __init__(self, problem: Problem, theta: Array) -> None:
        self.problem, self.theta = problem, theta
        sample, nugget = problem.sample, np.exp(theta[NUGGET])
        self.covariance = problem.structure.covariance(problem.kernel, theta, problem.categorical)
        self.transform = problem.transform_at(theta[POWER])
        self.values = self.transform.forward(sample.means)
        self.noise = nugget * problem.noise_shape / sample.counts
        self._matrix = self.covariance.within(sample.points, self.noise + jitter(len(sample)))
        self.system = KrigingSystem(self._matrix, problem.drift)
        # Replicates enter through their scatter alone (Binois, Gramacy and Ludkovski 2018).
        self._repeats, self._residuals = sample.runs - len(sample), self.system.decorrelate(self.values)
        squares = float(self._residuals @ self._residuals)
        if self._repeats:
            scatter = self.transform.scatter(sample.means, sample.scatter)
            self._within = scatter / (nugget * problem.noise_shape)
            squares += float(self._within.sum())
        self.freedom = max(sample.runs - len(problem.terms), 1.0)
        self.variance = max(squares / self.freedom, 1e-200)
        self._jacobian = self.freedom * problem.mean_log_ratio
        self.loss = (
            0.5
            * float(
                self.freedom * np.log(self.variance)
                + self.system.log_determinant()
                + self._repeats * theta[NUGGET]
                + _trend_penalty(len(problem.terms) - 1)
            )
            + problem.prior.loss(theta)
            - (theta[POWER] - 1.0) * self._jacobian
        )

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """The loss's gradient (k,) and its approximate Hessian (k, k)."""
        problem, system, count = self.problem, self.system, len(self.theta)
        dual, precision = solve_lower(system.factor, self._residuals, transposed=True), system.precision()
        # For each parameter: tr(P dK), and dK dual or the like change in the values.
        traces, change = np.empty(count), np.empty((count, len(dual)))
        traces[:NUGGET], change[:NUGGET] = self.covariance.derivatives(
            problem.sample.points, self._matrix, precision, dual
        )
        traces[NUGGET], change[NUGGET] = precision.diagonal() @ self.noise + self._repeats, self.noise * dual
        traces[POWER] = -2.0 * self._jacobian
        change[POWER] = -self.transform.by_power(problem.sample.means) if problem.free[POWER] else 0.0

        columns = system.decorrelate(change.T, by_inverse=True)
        explained, information = change @ dual, columns.T @ columns
        if self._repeats:
            within = np.vstack([np.ones(len(dual)), -problem.log_ratio])
            explained[NUGGET:] += within @ self._within
            information[NUGGET:, NUGGET:] += (within * self._within) @ within.T
        information -= explained[:, None] * (explained / (self.variance * self.freedom))
        # The power moves the values, which enter the loss squared.
        explained[POWER] *= 2.0
        information[POWER] *= np.sqrt(2.0)
        information[:, POWER] *= np.sqrt(2.0)
        pull, stiffness = problem.prior.slopes(self.theta)
        gradient = 0.5 * (traces - explained / self.variance) + pull
        return gradient, information * (0.5 / self.variance) + stiffness

    def free_memory(self) -> None:
        """Drop two of the three large matrices, once `slopes` has been computed from them."""
        vars(self).pop("_matrix", None)
        vars(self.system).pop("inverse_factor", None)

    def mean(self, points: Array) -> Array:
        problem = self.problem
        posterior = ExactPosterior(
            self.covariance, problem.terms, problem.sample.points, self.values, self.system
        )
        return posterior.predict(points, with_variance=False)[0]

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        return self.system.leave_one_out(self.values)

    @cached_property
    def relative_error(self) -> float:
        """The leave-one-out error in the response's own units, as a share of its sd."""
        means = self.problem.sample.means
        missed = means - self.transform.inverse(self.values - self.left_out[0])
        return float(np.sqrt(np.mean(missed**2) / (means.var() or 1.0)))

    def is_transformed(self) -> bool:
        """Whether the data chose a power that is clearly not 1."""
        return bool(self.problem.free[POWER] and abs(self.theta[POWER] - 1.0) > 0.3)

    def noise_sd(self) -> float:
        """As a share of the transformed response's sd."""
        return float(np.sqrt(np.exp(self.theta[NUGGET]) * self.variance / (self.values.var() or 1.0)))

    def noise_share(self) -> float:
        """The typical share of noise in the leave-one-out variance."""
        return float(np.mean(self.noise / self.left_out[1]))

    def effective_parameters(self) -> float:
        """How many parameters the data, and not the prior or a bound, have decided."""
        free, hessian = self.problem.free, self.slopes[1]
        stiffness = self.problem.prior.slopes(self.theta)[1]
        total = hessian[np.ix_(free, free)] + 1e-3 * np.eye(free.sum())
        return max(float(np.linalg.solve(total, (hessian - stiffness)[np.ix_(free, free)]).trace()), 0.0)

    def log_evidence(self) -> float:
        """Laplace's approximation, less a constant. A parameter costs what the data have narrowed it by."""
        free, hessian = self.problem.free, self.slopes[1]
        # The nugget's prior is flat, so the width that counts for it is the least that one could resolve.
        stiffness = np.maximum(self.problem.prior.slopes(self.theta)[1].diagonal(), 0.1)[free]
        narrowing = np.linalg.eigvalsh(hessian[np.ix_(free, free)] / np.sqrt(np.outer(stiffness, stiffness)))
        return -self.loss - 0.5 * float(np.log(np.maximum(narrowing, 1.0)).sum())


def _trend_penalty(terms: int) -> float:
    """A normal prior on the coefficients, under which the trend has the response's unit variance.

    Without one, the restricted likelihoods of different trends could not be compared.
    """
    return terms * float(np.log(12.0 / terms) + 1.0) if terms else 0.0


def attempt(problem: Problem, theta: Array) -> Fit | None:
    try:
        fit = Fit(problem, theta)
    except SingularSystemError:
        return None
    return fit if np.isfinite(fit.loss) else None

"""A Gaussian process for many outputs at once, which is quick to evaluate at fixed sites.

All outputs share one kernel (Gu and Berger 2016), so one solve serves a whole curve:

    k(a, b) = R(site_a, site_b) R(parameters_a, parameters_b) + slope (a . b) + 1

A calibration needs precision only near the posterior. So a run's nugget grows with how far it is from
there, at an estimated rate, and a wild corner of the prior cannot spoil the fit where it matters.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from dfk_core.kriging.kernels import KERNELS, Array

# Bounds and starting values, as variances relative to the process's. The least nugget is about the
# smallest at which a few hundred clustered runs can be factorised in double precision.
_LENGTH = (0.03, 0.8, 100.0)
_SLOPE = (1e-6, 0.3, 100.0)
_NUGGET = (1e-11, 1e-6, 10.0)
_FAR_NUGGET = (1e-12, 1e-5, 1.0)
# The log length scales have a weak normal prior about their starting value, of this sd.
_LENGTH_SPREAD = 1.5
_MOST_STEPS = 40


@dataclass(frozen=True)
class Design:
    """The runs' coordinates: `sites` (N, a), `parameters` (N, b), and `far` (N,) from 0 to 1."""

    sites: Array
    parameters: Array
    far: Array

    def take(self, rows: NDArray[np.intp]) -> Design:
        return Design(self.sites[rows], self.parameters[rows], self.far[rows])

    @property
    def points(self) -> Array:
        return np.hstack([self.sites, self.parameters]) - 0.5


def estimate(design: Design, outputs: Array, kernel: str, noisy: bool, start: Array | None = None) -> Array:
    """The log length scales, slope, nugget and far nugget of greatest posterior, for outputs (N, k)."""
    width = design.points.shape[1]
    low, usual, high = np.log([*[_LENGTH] * width, _SLOPE, _NUGGET, _FAR_NUGGET]).T
    usual[:width] += 0.5 * np.log(max(width / 2, 1))
    if noisy:
        usual[-2] = np.log(1e-2)

    def objective(logs: Array) -> tuple[float, Array]:
        value, gradient = _deviance(design, outputs, kernel, logs)
        offset = (logs[:width] - usual[:width]) / _LENGTH_SPREAD
        gradient[:width] += offset / _LENGTH_SPREAD
        # Per run, so that the optimiser's first step has a sensible length.
        return (value + 0.5 * offset @ offset) / len(outputs), gradient / len(outputs)

    first = usual if start is None else np.clip(start, low, high)
    options = {"maxfun": _MOST_STEPS, "ftol": 2e-4, "gtol": 1e-3, "maxls": 6}
    found = minimize(objective, first, jac=True, method="L-BFGS-B", bounds=np.c_[low, high], options=options)
    return np.asarray(found.x)


class Process:
    """The process given centred outputs (N, k). Variances are relative to an output's own scale."""

    def __init__(self, design: Design, outputs: Array, kernel: str, logs: Array) -> None:
        self.design = design
        self._kernel = KERNELS[kernel]
        split = design.sites.shape[1]
        self._site_scales = np.exp(logs[:split])
        self._scales = np.exp(logs[split:-3])
        self._slope, self.nugget, _ = np.exp(logs[-3:])
        self._whitener, _ = _inverse_root(_covariance(design, kernel, logs)[0])
        self._whitened = self._whitener @ outputs
        self.weights = self._whitener.T @ self._whitened

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each run's outputs minus their estimate from the others (N, k), and its variance (N,)."""
        variance = 1 / np.sum(self._whitener**2, axis=0)
        return self.weights * variance[:, None], variance

    def by_parameters(self, parameters: Array) -> Array:
        """The parameters' part (m, N) of the correlation with each run."""
        return self._kernel.matrix(parameters, self.design.parameters, self._scales)

    def by_sites(self, sites: Array) -> Array:
        """The sites' part (s, N) of the correlation with each run."""
        if not sites.shape[1]:
            return np.ones((len(sites), len(self.weights)))
        return self._kernel.matrix(sites, self.design.sites, self._site_scales)

    def linear(self, sites: Array, parameters: Array) -> tuple[Array, Array]:
        """The rest of the covariance with each run: a term (s, N) by site plus one (m, N) by parameters."""
        by_site = 1 + self._slope * (sites - 0.5) @ (self.design.sites - 0.5).T
        return by_site, self._slope * (parameters - 0.5) @ (self.design.parameters - 0.5).T

    def whiten(self, covariances: Array) -> Array:
        """Covariances (m, N) with the runs, in a basis where the runs are independent."""
        return blas.dtrmm(1.0, self._whitener, covariances.T, lower=True).T

    def prior_variance(self, site: Array, parameters: Array) -> Array:
        return 2 + self._slope * (np.sum((site - 0.5) ** 2) + np.sum((parameters - 0.5) ** 2, axis=1))

    def covariance(self, sites: Array, parameters: Array) -> Array:
        """The covariance (m, m) of the errors at m pairs of a site and parameter values."""
        by_site, by_parameters = self.linear(sites, parameters)
        known = self.whiten(self.by_sites(sites) * self.by_parameters(parameters) + by_site + by_parameters)
        prior = self._kernel.matrix(parameters, parameters, self._scales)
        if sites.shape[1]:
            prior *= self._kernel.matrix(sites, sites, self._site_scales)
        points = np.hstack([sites, parameters]) - 0.5
        return prior + 1 + self._slope * points @ points.T - known @ known.T


def _covariance(design: Design, kernel: str, logs: Array) -> tuple[Array, Array, list[Array]]:
    """The runs' covariance, its stationary part, and the scaled distances of each block of coordinates."""
    points = design.points
    scaled = points / np.exp(logs[:-3])
    blocks = np.split(scaled, [design.sites.shape[1]], axis=1)
    distances = [cdist(block, block) for block in blocks if block.shape[1]]
    stationary = KERNELS[kernel].correlation(distances[0])
    for distance in distances[1:]:
        stationary *= KERNELS[kernel].correlation(distance)
    slope, nugget, far_nugget = np.exp(logs[-3:])
    whole = stationary + slope * (points @ points.T) + 1
    whole.flat[:: len(whole) + 1] += nugget + far_nugget * design.far
    return whole, stationary, distances


def _inverse_root(covariance: Array) -> tuple[Array, float]:
    """The inverse of the Cholesky factor, and the log of that factor's determinant."""
    jitter = _NUGGET[0]
    factor, failed = lapack.dpotrf(covariance, lower=True)
    while failed:
        jitter *= 10
        factor, failed = lapack.dpotrf(covariance + jitter * np.eye(len(covariance)), lower=True)
    return lapack.dtrtri(factor, lower=True)[0], float(np.sum(np.log(np.diag(factor))))


def _deviance(design: Design, outputs: Array, kernel: str, logs: Array) -> tuple[float, Array]:
    """Minus the log likelihood, with the outputs' common variance profiled out, and its gradient."""
    whole, stationary, distances = _covariance(design, kernel, logs)
    whitener, log_root = _inverse_root(whole)
    whitened = whitener @ outputs
    weights = whitener.T @ whitened
    misfit = np.sum(whitened**2) + 1e-300
    # The derivative with respect to each entry of the covariance.
    pull = 0.5 * (whitener.T @ whitener - (len(outputs) / misfit) * (weights @ weights.T))
    points = design.points
    blocks = np.split(points / np.exp(logs[:-3]), [design.sites.shape[1]], axis=1)
    gradient = []
    for block, distance in zip((block for block in blocks if block.shape[1]), distances, strict=True):
        rate = pull * stationary
        if kernel == "matern52":
            s = np.sqrt(5) * distance
            rate *= 5 * (1 + s) / (3 + s * (3 + s))
        gradient.append(2 * (rate.sum(axis=1) @ block**2 - np.sum(block * (rate @ block), axis=0)))
    diagonal = np.diag(pull)
    variances = [np.sum(points * (pull @ points)), diagonal.sum(), diagonal @ design.far]
    gradient.append(np.exp(logs[-3:]) * variances)
    return 0.5 * len(outputs) * np.log(misfit) + log_root, np.concatenate(gradient)

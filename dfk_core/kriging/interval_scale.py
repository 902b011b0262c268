"""Scaling the kriging variance so that 95% intervals cover 95% of the errors at new points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dfk_core.kriging.estimation import MOST_FITTED, Parameters
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.posterior import ExactPosterior, jitter
from dfk_core.kriging.prior import Covariance
from dfk_core.kriging.solver import SingularSystemError
from dfk_core.kriging.trend import Term

# Fewer leave-one-out errors than this may widen the intervals, but not narrow them.
_FEWEST_POINTS = 12
_MOST_POINTS, _MOST_FOLDS = 600, 24


@dataclass(frozen=True)
class IntervalScale:
    """`variance` multiplies the kriging variance. It includes the `allowance` for fitted parameters.

    `unresolved` is the multiple of a run's noise variance that counts as error in the mean.
    """

    variance: float
    allowance: float
    unresolved: float


def scale_intervals(
    errors: Array, variances: Array, noise: Array, fitted_variance: float, found: Parameters, runs: float
) -> IntervalScale:
    """From leave-one-out errors, with their variances and noise in units of the process variance."""
    # A nugget that stands for fine structure is part of the process, and shrinks with the rest of it.
    seen, shrinkage = float(np.mean(errors**2 / variances)), 1.0
    if len(errors) >= _FEWEST_POINTS and seen < fitted_variance:
        shrinkage = (seen / fitted_variance) ** found.doubt
    fitted_variance *= shrinkage
    signal = np.maximum(variances - noise, 1e-6 * variances)
    share = float(np.mean(signal / variances))
    # The scale that covers 95% of the errors is right for heavy tails; the one that fits their mean
    # square is steadier. Errors that are mostly noise say little about either.
    by_quantile = np.quantile(((errors / 1.96) ** 2 - fitted_variance * noise) / signal, 0.95)
    by_squares = (seen - fitted_variance * (1.0 - share)) / share
    scale = (max(float(by_quantile), 0.0) + max(float(by_squares), 0.0)) / 2.0
    if len(errors) < _FEWEST_POINTS:
        scale = max(scale, fitted_variance)
    variance = share**2 * scale + (1.0 - share**2) * fitted_variance
    # Leave-one-out errors flatter the model, since its parameters and structure were chosen on the same
    # points. These constants were tuned on 23 test functions, with other seeds than the benchmark's.
    few_runs = share * (5.0 / runs + (15.0 / runs) ** 2)
    optimism = (1.5 + 1.75 * share) * found.effective / len(errors) + few_runs
    # Parameters from a subset miss detail that the whole shows, and noise hides that from cross-validation.
    optimism += 0.08 * (1.0 - share) * np.log(max(len(errors) / MOST_FITTED, 1.0))
    allowance = min(1.05 + optimism, 5.0) ** 2
    unresolved = found.doubt * shrinkage * allowance**0.5
    return IntervalScale(float(variance * allowance), float(allowance), float(unresolved))


def grid_factors(points: Array, categorical: NDArray[np.bool_]) -> list[int]:
    """The numeric factors that vary, if each has so few levels that the design is a grid or part of one."""
    factors = [int(j) for j in np.flatnonzero(~categorical) if np.ptp(points[:, j]) > 1e-9]
    return factors if all(3 * len(np.unique(points[:, j])) <= len(points) for j in factors) else []


def variance_between_levels(
    prior: Covariance,
    terms: list[Term],
    points: Array,
    values: Array,
    noise: Array,
    fitted_variance: float,
) -> float:
    """The scale found by leaving out whole levels of a grid, or 0 for any other design.

    On a grid, the other points at a left-out point's levels give it away, so its error can be a thousandth
    of the errors between the levels.
    """
    factors = grid_factors(points, prior.categorical)
    if not factors:
        return 0.0
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(points))[:_MOST_POINTS]
    points, values, noise = points[rows], values[rows], noise[rows]
    ratios = []
    for factor in factors:
        # The ends count too: by symmetry alone, a straight line is predicted exactly at its middle.
        for level in rng.permutation(np.unique(points[:, factor]))[: max(_MOST_FOLDS // len(factors), 2)]:
            out = points[:, factor] == level
            try:
                rest = ExactPosterior.given(prior, terms, points[~out], values[~out], noise[~out])
            except SingularSystemError:  # the trend needs that level
                continue
            mean, variance = rest.predict(points[out], with_variance=True)
            expected = np.mean(variance + noise[out] + rest.jitter)
            ratios.append(float(np.mean((values[out] - mean) ** 2) / expected))
    # A few levels cannot vouch for a warp, so what it changes between them counts as error.
    between = points[rng.integers(len(points), size=256)]
    between[:, factors] = rng.random((256, len(factors)))
    unwarped = prior.unwarped()
    try:
        (mean, variance), (plain, _) = (
            ExactPosterior.given(p, terms, points, values, noise).predict(between, True)
            for p in (prior, unwarped)
        )
        warping = float(np.mean((mean - plain) ** 2) / np.mean(variance + jitter(len(points))))
    except SingularSystemError:
        warping = 0.0
    return max(fitted_variance, float(np.mean(ratios or 0.0)), warping)

"""Choosing the kernel, trend, transform and parameters.

The smoothest model is fitted first, and each alternative then challenges the best so far, with its fit
abandoned once it cannot win. That happens on a subset, and again on four times as many points.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from dfk_core.errors import FitError
from dfk_core.kriging.kernels import Array, DampedPolynomial
from dfk_core.kriging.likelihood import Fit, Problem, attempt
from dfk_core.kriging.newton import optimise
from dfk_core.kriging.prior import NO_NUGGET, NUGGET, POWER, spread_out
from dfk_core.kriging.trend import Term

# Starts, as log length scale, logit share and log nugget: smooth, wavy, and ripples along each factor.
_SMOOTH, _WAVY, _RIPPLED = (0.0, 0.0, -7.0), (-1.2, -1.5, -5.0), (-3.2, -4.0, -6.0)
# A leave-one-out error above this share of the response's sd is worth a wider search.
_POOR = 0.05
_TREND_MARGIN = 0.5
_LARGEST_CONTEST = 700


@dataclass(frozen=True)
class Choices:
    """Kernels from the smoothest, trends from the simplest, and the values of fixed parameters."""

    kernels: Sequence[DampedPolynomial]
    trends: Sequence[list[Term]]
    fixed: Array

    def start(self, problem: Problem, point: tuple[float, float, float], power: float) -> Array:
        scale, share, nugget = point
        theta = spread_out([scale, share, 0.0, nugget, power], len(problem.categorical))
        return np.where(problem.free, theta, self.fixed)


def search(problem: Problem, choices: Choices) -> Fit:
    """The best fit. Any leading part of the problem's points must be a fair sample of them."""
    n, d = len(problem.sample), len(problem.categorical)
    size = max(128, 10 * d, 3 * len(problem.terms))
    size = n if n < 1.5 * size else size
    part = replace(problem.take(np.arange(size)), kernel=choices.kernels[0])
    starts = [attempt(part, choices.start(part, point, 1.0)) for point in (_SMOOTH, _WAVY)]
    best = _contest(optimise(_best(starts), 40), choices)
    while size < n:
        size = n if n < 5 * size else 4 * size
        part = problem.take(np.arange(size))
        best = polish(replace(best.problem, sample=part.sample, noise_shape=part.noise_shape), best.theta, 10)
        best = _contest(best, choices) if size <= _LARGEST_CONTEST else best
    return best


def polish(problem: Problem, theta: Array, steps: int) -> Fit:
    return optimise(_best([attempt(problem, theta)]), steps)


def doubt_of_noise(fit: Fit, roughest: DampedPolynomial) -> float:
    """The chance that the nugget is fine structure and not noise, which only replicates can rule out.

    It is high when a rough model without noise explains the data nearly as well.
    """
    problem = fit.problem
    if problem.sample.replicated or fit.noise_share() < 0.1:
        return 0.0
    free, theta = problem.free.copy(), _rougher(fit.theta, 1.0)
    free[NUGGET], theta[NUGGET] = False, NO_NUGGET
    rival = _challenge(
        replace(problem.take(np.arange(min(len(problem.sample), 512))), kernel=roughest, free=free),
        theta,
        np.inf,
    )
    own = fit if len(problem.sample) <= 512 else attempt(problem.take(np.arange(512)), fit.theta)
    return float(expit((6.0 - (rival.loss - own.loss)) / 1.5)) if rival and own else 0.0


def _contest(best: Fit, choices: Choices) -> Fit:
    problem = best.problem
    if best.relative_error() > _POOR:
        best = _better(
            best, replace(problem, kernel=choices.kernels[0]), choices.start(problem, _RIPPLED, 1.0)
        )
    if best.problem.free[POWER] and abs(best.theta[POWER] - 1) > 0.3 and best.relative_error() > _POOR:
        best = _without_transform(best, choices)
    best = _best_kernel(best, choices.kernels)
    for terms in choices.trends:
        if (
            len(best.problem.terms) < len(terms) <= len(problem.sample) / 4
            and best.relative_error() > _POOR / 5
        ):
            best = _better(
                best,
                replace(best.problem, terms=terms),
                best.theta,
                _TREND_MARGIN * (len(terms) - len(best.problem.terms)),
            )
    return best


def _best_kernel(best: Fit, kernels: Sequence[DampedPolynomial]) -> Fit:
    """Walk to rougher kernels while they win, or else to smoother ones."""
    first = best
    for direction in (1, -1):
        while 0 <= (place := kernels.index(best.problem.kernel) + direction) < len(kernels):
            theta = _rougher(best.theta, 0.5 * direction)
            winner = _better(best, replace(best.problem, kernel=kernels[place]), theta)
            if winner is best:
                break
            best = winner
        if best is not first:
            break
    return best


def _without_transform(best: Fit, choices: Choices) -> Fit:
    """Likelihood favours a transform that fits tiny values well, so this contest is on squared error."""
    free = best.problem.free.copy()
    free[POWER] = False
    problem = replace(best.problem, free=free)
    starts = [attempt(problem, choices.start(problem, point, 1.0)) for point in (_WAVY, _RIPPLED)]
    plain = optimise(_best(starts), 20) if any(starts) else best
    return plain if plain.relative_error() < 0.95 * best.relative_error() else best


def _rougher(theta: Array, step: float) -> Array:
    """A rougher kernel needs longer length scales to give the same correlations."""
    return theta + spread_out([step, 0.0, 0.0, 0.0, 0.0], len(theta) // 3)


def _challenge(problem: Problem, theta: Array, rival: float) -> Fit | None:
    fit = attempt(problem, theta)
    return fit and optimise(fit, 30, rival)


def _better(best: Fit, problem: Problem, theta: Array, margin: float = 0.0) -> Fit:
    fit = _challenge(problem, theta, best.loss - margin)
    return fit if fit and fit.loss < best.loss - margin else best


def _best(fits: Sequence[Fit | None]) -> Fit:
    found = [fit for fit in fits if fit]
    if not found:
        raise FitError("No kriging model fits these data. Use a constant trend, or allow for noise.")
    return min(found, key=lambda fit: fit.loss)

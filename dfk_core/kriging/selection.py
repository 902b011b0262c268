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
from dfk_core.kriging.axes import spread_out
from dfk_core.kriging.kernels import Array, DampedPolynomial
from dfk_core.kriging.likelihood import Fit, Problem, attempt
from dfk_core.kriging.newton import optimise
from dfk_core.kriging.prior import NO_NUGGET, NUGGET, POWER
from dfk_core.kriging.trend import Term

# Starts, as log length scale, logit share and log nugget: smooth, wavy, and ripples along each factor.
_SMOOTH, _WAVY, _RIPPLED = (0.0, 0.0, -7.0), (-1.2, -1.5, -5.0), (-3.2, -4.0, -6.0)
# A leave-one-out error above this share of the response's sd is worth a wider search.
_POOR = 0.05
_TREND_MARGIN = 0.5
TINY_NOISE = 0.005
# Newton steps times points, from nothing and from the last batch's parameters.
FULL_EFFORT, WARM_EFFORT = 4000, 1200
_LARGEST_CONTEST = 700


@dataclass(frozen=True)
class Choices:
    """Kernels from the smoothest, trends from the simplest, and the values of fixed parameters."""

    kernels: Sequence[DampedPolynomial]
    trends: Sequence[list[Term]]
    fixed: Array
    noise_is_known: bool
    effort: int

    def start(self, problem: Problem, point: tuple[float, float, float], power: float) -> Array:
        scale, share, nugget = point
        theta = spread_out([scale, share, 0.0, nugget, power], len(problem.categorical))
        return np.where(problem.free, theta, self.fixed)


def search(problem: Problem, choices: Choices) -> tuple[Fit, float]:
    """The best fit, and the doubt that its nugget is noise. The points must be in random order."""
    n, d = len(problem.sample), len(problem.categorical)
    size = max(128, 10 * d, 3 * len(problem.terms))
    size = n if n < 1.5 * size else size
    part = replace(problem.take(np.arange(size)), kernel=choices.kernels[0])
    powers = (1.0, 0.0) if problem.free[POWER] else (1.0,)
    starts = [
        attempt(part, choices.start(part, point, power)) for point in (_SMOOTH, _WAVY) for power in powers
    ]
    best, doubt = revise(optimise(likeliest(starts), 50), choices)
    while size < n:
        size = n if n < 5 * size else 4 * size
        part = problem.take(np.arange(size))
        best = polish(replace(best.problem, sample=part.sample, noise_shape=part.noise_shape), best.theta)
        if size <= _LARGEST_CONTEST:
            best = best_kernel(_with_ripples(best, choices), choices)
            if doubt > 1e-3 or best.noise_sd() < TINY_NOISE:
                best, doubt = without_noise(best, choices)
    return best, doubt


def revise(best: Fit, choices: Choices) -> tuple[Fit, float]:
    """Let every alternative challenge a fit."""
    best = _without_transform(_with_ripples(best, choices), choices)
    return without_noise(_best_trend(best_kernel(best, choices), choices.trends), choices)


def polish(problem: Problem, theta: Array, effort: int = FULL_EFFORT) -> Fit:
    return optimise(likeliest([attempt(problem, theta)]), _steps(problem, effort))


def _steps(problem: Problem, effort: int) -> int:
    """The larger the problem, the dearer a Newton step and the better its start."""
    return max(effort // max(len(problem.sample), 128), 3)


def _with_ripples(best: Fit, choices: Choices) -> Fit:
    """From a smooth start, ripples pass for noise and the likelihood never finds them."""
    if best.relative_error < _POOR:
        return best
    problem = replace(best.problem, kernel=choices.kernels[0])
    return _better(best, problem, choices.start(problem, _RIPPLED, best.theta[POWER]))


def _best_trend(best: Fit, trends: Sequence[list[Term]]) -> Fit:
    for terms in trends:
        more = len(terms) - len(best.problem.terms)
        if more > 0 and len(terms) <= len(best.values) / 4 and best.relative_error > _POOR / 5:
            best = _better(best, replace(best.problem, terms=terms), best.theta, _TREND_MARGIN * more)
    return best


def without_noise(best: Fit, choices: Choices) -> tuple[Fit, float]:
    """Only replicates prove that a nugget is noise. It may be structure finer than the design can show.

    That is likely when it is tiny, or when a rough model without noise explains the data nearly as well.
    """
    problem = best.problem
    if problem.sample.replicated or choices.noise_is_known:
        return best, 0.0
    if not problem.free[NUGGET] or best.noise_sd() < TINY_NOISE or best.noise_share() < 0.1:
        return best, 1.0
    theta = problem.structure.stretched(best.theta, 1.0)
    theta[NUGGET] = NO_NUGGET
    rough = _challenge(replace(problem.fixing(NUGGET), kernel=choices.kernels[-1]), theta, best.loss + 20.0)
    if not rough:
        return best, 0.0
    # Interpolating true noise makes the leave-one-out error a tenth or more worse.
    error_ratio = rough.relative_error / max(best.relative_error, 1e-300)
    doubt = float(expit(max((4.5 - (rough.loss - best.loss)) / 1.5, (0.98 - error_ratio) / 0.02)))
    if problem.kernel in choices.kernels[2:]:
        # A response that is rough down to the design's spacing seldom stops there.
        doubt = max(doubt, 1.0 - best.noise_share())
    return (best_kernel(rough, choices), 1.0) if _beats(rough, best) else (best, doubt)


def best_kernel(best: Fit, choices: Choices) -> Fit:
    """Walk to rougher kernels while they win, or else to smoother ones."""
    first, kernels = best, choices.kernels
    for direction in (1, -1):
        while 0 <= (place := kernels.index(best.problem.kernel) + direction) < len(kernels):
            # A rougher kernel needs longer length scales to give the same correlations.
            theta = best.problem.structure.stretched(best.theta, 0.5 * direction)
            fit = attempt(replace(best.problem, kernel=kernels[place]), theta)
            # A kernel that starts this far behind does not catch up.
            if not fit or fit.loss > best.loss + 20.0 + 0.25 * len(fit.values):
                break
            if not _beats(fit := optimise(fit, _steps(fit.problem, choices.effort), best.loss), best):
                break
            best = fit
        if best is not first:
            break
    return best


def _without_transform(best: Fit, choices: Choices) -> Fit:
    """Likelihood favours a transform that fits tiny values well, so this contest is on squared error."""
    if not best.is_transformed() or best.relative_error < _POOR:
        return best
    problem = best.problem.fixing(POWER)
    starts = [attempt(problem, choices.start(problem, point, 1.0)) for point in (_WAVY, _RIPPLED)]
    plain = optimise(likeliest(starts), 20) if any(starts) else best
    return plain if plain.relative_error < 0.95 * best.relative_error else best


def _challenge(problem: Problem, theta: Array, rival: float) -> Fit | None:
    fit = attempt(problem, theta)
    return fit and optimise(fit, _steps(problem, FULL_EFFORT), rival)


def _better(best: Fit, problem: Problem, theta: Array, margin: float = 0.0) -> Fit:
    fit = _challenge(problem, theta, best.loss - margin)
    return fit if fit and _beats(fit, best, margin) else best


def _beats(fit: Fit, best: Fit, margin: float = 0.0) -> bool:
    """By likelihood, unless the fits are poor and their errors in the response's units differ plainly."""
    errors = fit.relative_error, best.relative_error
    if max(errors) > _POOR and max(errors) > 1.4 * min(errors):
        return errors[0] < errors[1]
    return fit.loss < best.loss - margin


def likeliest(fits: Sequence[Fit | None]) -> Fit:
    found = [fit for fit in fits if fit]
    if not found:
        raise FitError("No kriging model fits these data. Use a constant trend, or allow for noise.")
    return min(found, key=lambda fit: fit.loss)

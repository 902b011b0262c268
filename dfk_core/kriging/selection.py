"""Choosing the kernel, trend and parameters. The search runs on a subset, and the winner is polished."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfk_core.errors import FitError
from dfk_core.kriging.kernels import Array, DampedPolynomial
from dfk_core.kriging.likelihood import POWER, Fit, Problem, attempt, optimise, spread_out
from dfk_core.kriging.trend import Term


def search(problem: Problem, kernels: Sequence[DampedPolynomial], start: Array) -> Fit:
    """The best fit over `kernels`, smoothest first. `start` holds the values of fixed parameters."""
    d, n = len(problem.categorical), len(problem.sample)
    size = max(160, 10 * d, 3 * len(problem.terms))
    part = replace(problem.take(np.arange(min(n, size))), kernel=kernels[0])
    starts = [
        np.where(problem.free, spread_out([np.log(scale), share, 0.0, nugget, start[POWER]], d), start)
        for scale, share, nugget in [(1.0, 0.0, -7.0), (0.3, -1.5, -5.0), (0.08, -1.5, -4.0)]
    ]
    best = optimise(_best([attempt(part, theta) for theta in starts]), 30)
    for kernel in kernels[1:]:
        theta = best.theta.copy()
        theta[:d] += 0.5
        fit = attempt(replace(part, kernel=kernel), theta)
        fit = fit and optimise(fit, 20, rival=best.loss)
        if not fit or fit.loss > best.loss:
            break
        best = fit
    while size < n:
        size *= 4
        best = polish(replace(problem.take(np.arange(min(n, size))), kernel=best.problem.kernel), best.theta)
    return best


def polish(problem: Problem, theta: Array, warm: bool = False) -> Fit:
    return optimise(
        _best([attempt(problem, theta)]), 4 if warm else 10, tolerance=0.002 * len(problem.sample)
    )


def choose_trend(fit: Fit, terms: list[Term]) -> Fit:
    return fit


def _best(fits: Sequence[Fit | None]) -> Fit:
    found = [fit for fit in fits if fit]
    if not found:
        raise FitError("No kriging model fits these data. Use a constant trend, or allow for noise.")
    return min(found, key=lambda fit: fit.loss)

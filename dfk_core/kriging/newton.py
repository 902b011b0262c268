"""Damped Newton steps on the likelihood, within the parameters' bounds."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from dfk_core.kriging.kernels import Array
from dfk_core.kriging.likelihood import Fit, attempt
from dfk_core.kriging.prior import LOWER, UPPER, USUAL_STEP, spread_out

# The last few steps correct the curvature, which speeds travel along bent valleys.
_MEMORY = 3


def optimise(fit: Fit, steps: int, rival: float = np.inf) -> Fit:
    """Damped Newton steps, until they gain little or the loss `rival` is out of reach."""
    problem, d = fit.problem, len(fit.problem.categorical)
    lower, upper, usual = (spread_out(kinds, d) for kinds in (LOWER, UPPER, USUAL_STEP))
    tolerance = max(0.1 if rival == np.inf else 0.3, 0.001 * len(problem.sample))
    secants: list[tuple[Array, Array]] = []
    radius, earlier = 1.5, None
    for _ in range(steps):
        gradient, hessian = fit.slopes
        if earlier is not None:
            secants.append((fit.theta - earlier[0], gradient - earlier[1]))
        for step, change in secants[-_MEMORY:]:
            hessian = _secant(hessian, step, change)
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
        if max(gain, expected) < tolerance or fit.loss - 5.0 * max(gain, expected) > rival:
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

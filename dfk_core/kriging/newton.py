"""Damped Newton steps on the likelihood, within the parameters' bounds."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dfk_core.compiling import compiled
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.likelihood import Fit, attempt

# The last few steps correct the curvature, which speeds travel along bent valleys.
_MEMORY = 3

# On a few dozen parameters, calls to NumPy cost far more than their arithmetic.
_compiled = compiled(error_model="numpy")


def optimise(fit: Fit, steps: int, rival: float = np.inf) -> Fit:
    """Damped Newton steps, until they gain little or the loss `rival` is out of reach."""
    problem = fit.problem
    tolerance = max(0.1 if rival == np.inf else 0.3, 0.001 * len(problem.sample))
    secants: list[tuple[Array, Array]] = []
    radius, earlier = 1.5, None
    for _ in range(steps):
        lower, upper, usual = problem.structure.limits(fit.theta)
        gradient, hessian = fit.slopes[0], fit.slopes[1].copy()
        if earlier is not None:
            secants.append((fit.theta - earlier[0], gradient - earlier[1]))
        for step, change in secants[-_MEMORY:]:
            _correct(hessian, step, change)
        blocked = ((fit.theta <= lower) & (gradient > 0)) | ((fit.theta >= upper) & (gradient < 0))
        free = np.flatnonzero(problem.free & ~blocked)
        for _ in range(5):
            step = _bounded_step(gradient, hessian, radius * usual, free)
            step = np.clip(fit.theta + step, lower, upper) - fit.theta
            expected = -float(step @ (gradient + 0.5 * hessian @ step))
            if 0 <= expected < tolerance:
                return fit
            fit.free_memory()
            trial = attempt(problem, fit.theta + step)
            gain = fit.loss - trial.loss if trial else -np.inf
            if gain < 0.25 * abs(expected):
                radius = 0.4 * float(np.abs(step / usual).max())
            elif gain > 0.6 * expected:
                radius = min(2.0 * radius, 3.0)
            if trial and gain > 0:
                break
            trial = None  # Frees its matrices before the next attempt.
        else:
            return fit
        earlier, fit = (fit.theta, gradient), trial
        if max(gain, expected) < tolerance or fit.loss - 5.0 * max(gain, expected) > rival:
            break
    return fit


@_compiled
def _correct(hessian: Array, step: Array, change: Array) -> None:
    """The BFGS update in place, which corrects the curvature along an earlier step."""
    pushed, assumed, seen = np.zeros(len(step)), 0.0, 0.0
    for i in range(len(step)):
        for j in range(len(step)):
            pushed[i] += hessian[i, j] * step[j]
        assumed += step[i] * pushed[i]
        seen += step[i] * change[i]
    if seen > 0.1 * assumed > 0:
        for i in range(len(step)):
            for j in range(len(step)):
                hessian[i, j] += change[i] * change[j] / seen - pushed[i] * pushed[j] / assumed


@_compiled
def _bounded_step(gradient: Array, hessian: Array, limits: Array, free: NDArray[np.intp]) -> Array:
    """Newton's step in the `free` parameters, with each damped until it stays within its limit."""
    step, damping, inverse = np.zeros(len(gradient)), np.empty(len(free)), np.empty((len(free), len(free)))
    for i, row in enumerate(free):
        damping[i] = 1e-6 * hessian[row, row] + 1e-9
    worst = 0.0
    for _ in range(8):
        for i, row in enumerate(free):
            for j, column in enumerate(free):
                inverse[i, j] = hessian[row, column]
            inverse[i, i] += damping[i]
        if not _invert(inverse):
            for i in range(len(free)):
                damping[i] *= 100.0
            continue
        worst = 0.0
        for i, row in enumerate(free):
            move = 0.0
            for j, column in enumerate(free):
                move -= inverse[i, j] * gradient[column]
            step[row], excess = move, abs(move) / limits[row]
            damping[i] += max(excess - 1.0, 0.0) / inverse[i, i]
            worst = max(worst, excess)
        if worst <= 1.1:
            return step
    for row in free:
        step[row] /= max(worst, 1.0)
    return step


@_compiled
def _invert(matrix: Array) -> bool:
    """Gauss-Jordan elimination in place. False if the matrix is not positive definite."""
    row = np.empty(len(matrix))
    for k in range(len(matrix)):
        pivot = matrix[k, k]
        if not pivot > 0:
            return False
        matrix[k, k] = 1.0
        for j in range(len(row)):
            row[j] = matrix[k, j] / pivot
        for i in range(len(row)):
            multiple, matrix[i, k] = matrix[i, k], 0.0
            for j in range(len(row)):
                matrix[i, j] -= multiple * row[j]
        for j in range(len(row)):
            matrix[k, j] = row[j]
    return True

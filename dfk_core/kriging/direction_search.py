"""Finding the response's own directions and any switch, starting from the model along the axes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dfk_core.kriging.directions import DirectionalCovariance, Directions, Switch
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.likelihood import Fit, Problem, attempt
from dfk_core.kriging.newton import optimise
from dfk_core.kriging.prior import NUGGET
from dfk_core.kriging.selection import Choices, likeliest, polish, without_noise
from dfk_core.kriging.trend import Term

# Directions are first sought on this many points, where a Newton step is cheap.
_FIRST_POINTS = 160
_MOST_RANK = 6
_POINTS_PER_LOADING = 3
# A switch must raise the log evidence by this much: "very strong" on Kass and Raftery's (1995) scale.
_SWITCH_EVIDENCE = 5.0
# A direction is given up if, on the first points, its leave-one-out error is this many times the axes'.
_HOPELESS = 3.0
# n points place a plane among d factors to within about (d + 1) / n of them. At this many times n / (d + 1),
# a switch spans half that share. A sharper one would be sure of sides that no run has told it about.
_SHARPNESS = 5.0


def search_directions(axes: Fit, terms: list[Term], choices: Choices) -> tuple[Fit, float] | None:
    """The best directional fit and the doubt that its nugget is noise, or None if the axes do far better.

    `terms` are its trend's. The points must be in random order.
    """
    whole, n = axes.problem, len(axes.values)
    size = max(_FIRST_POINTS, 10 * len(whole.categorical))
    few = attempt(whole.take(np.arange(size)), axes.theta) if n > 1.5 * size else None
    first = few or axes
    best = optimise(_start(first, _rank(whole, n), terms, choices), 40)
    if not few:
        best = _best_kernel(best, choices)
    if best.relative_error > _HOPELESS * first.relative_error:
        return None
    if few:
        problem = replace(best.problem, sample=whole.sample, noise_shape=whole.noise_shape)
        best = _best_kernel(polish(problem, best.theta), choices)
    return without_noise(_with_switch(best, whole.free, choices), choices)


def _rank(problem: Problem, points: int) -> int:
    """As many directions as the points can pay for. With d - 1 of them, the metric is any at all."""
    numeric = int(problem.free[: len(problem.categorical)].sum())
    return min(numeric - 1, _MOST_RANK, max(1, points // (_POINTS_PER_LOADING * numeric)))


def _start(axes: Fit, rank: int, terms: list[Term], choices: Choices) -> Fit:
    """Start from the active subspace (Constantine 2015) of the model along the axes."""
    problem, d = axes.problem, len(axes.problem.categorical)
    kernel = choices.kernels[min(1, len(choices.kernels) - 1)]
    warps = np.where(problem.free[:d], axes.theta[2 * d : 3 * d], 0.0)
    plain = DirectionalCovariance(kernel, np.ones(d), warps, np.empty((0, d)), None, problem.categorical)
    gradients = _gradients(axes, plain, problem.free[:d])
    activity = gradients @ gradients.T
    activity /= np.linalg.norm(activity, 2) or 1.0
    strengths, directions = np.linalg.eigh(activity)
    loadings = (directions * (np.maximum(strengths, 0.0) + 1e-6) ** 0.25).T[::-1][:rank] * problem.free[:d]
    scales = 3.0 * (np.where(problem.categorical, 1.0, activity.diagonal()) + 1e-6) ** -0.25

    structure = Directions(d, rank)
    problem = replace(
        problem, kernel=kernel, terms=terms, structure=structure, free=structure.free(problem.free)
    )
    last = axes.theta[NUGGET:].copy()
    if problem.free[NUGGET]:
        last[0] = max(last[0], -9.0)
    theta = np.append(replace(plain, own_scales=scales, loadings=loadings).parameters(), last)
    return likeliest([attempt(problem, structure.stretched(theta, step)) for step in (1.0, 0.0, -1.0)])


def _gradients(fit: Fit, covariance: DirectionalCovariance, numeric: NDArray[np.bool_]) -> Array:
    """The fitted mean's gradient (d, n) by the warped factors, at the data."""
    points = fit.problem.sample.points[:_FIRST_POINTS]
    level, warped = fit.mean(points), covariance.warped(points)
    gradients = np.zeros(warped.shape)
    for factor in np.flatnonzero(numeric):
        moved = points.copy()
        moved[:, factor] += np.where(points[:, factor] < 0.5, 0.01, -0.01)
        gradients[factor] = (fit.mean(moved) - level) / (covariance.warped(moved) - warped)[factor]
    return gradients


def _best_kernel(best: Fit, choices: Choices) -> Fit:
    """Try the next smoother and the next rougher kernel, each from the likeliest of a few length scales."""
    place, problem = choices.kernels.index(best.problem.kernel), best.problem
    theta = best.theta.copy()
    for direction in (-1, 1):
        if not 0 <= place + direction < min(len(choices.kernels), 3):
            continue
        other = replace(problem, kernel=choices.kernels[place + direction])
        starts = [
            attempt(other, problem.structure.stretched(theta, direction * step)) for step in (0.5, 1.0, 1.5)
        ]
        if any(starts):
            fit = optimise(likeliest(starts), 20, rival=best.loss)
            if fit.loss < best.loss:
                return fit
    return best


def _with_switch(best: Fit, free_of_axes: NDArray[np.bool_], choices: Choices) -> Fit:
    """Try planes across the directions in which the fit is roughest, and refine the likeliest."""
    covariance, problem = best.covariance, best.problem
    assert isinstance(covariance, DirectionalCovariance) and isinstance(problem.structure, Directions)
    numeric = free_of_axes[: len(problem.categorical)]
    structure = replace(problem.structure, sharpest=_SHARPNESS * len(best.values) / float(numeric.sum() + 1))
    problem = replace(problem, structure=structure, free=structure.free(free_of_axes))
    smoother = replace(covariance, own_scales=covariance.own_scales / 0.7, loadings=covariance.loadings * 0.7)
    starts = [
        np.append(replace(smoother, switch=switch).parameters(), best.theta[NUGGET:])
        for switch in _planes(best, covariance, numeric, structure)
    ]
    few = problem.take(np.arange(min(len(best.values), _FIRST_POINTS)))
    tried = [fit for fit in (attempt(few, theta) for theta in starts) if fit]
    if not tried:
        return best
    start = likeliest(tried)
    if len(few.sample) < len(problem.sample):
        start = optimise(start, 12)
        plain = attempt(best.problem.take(np.arange(len(few.sample))), best.theta)
        if plain and start.loss > plain.loss - _SWITCH_EVIDENCE:
            return best
    fit = attempt(problem, start.theta)
    if not fit:
        return best
    fit = optimise(fit, 30, rival=best.loss - _SWITCH_EVIDENCE)
    return _best_kernel(fit, choices) if fit.log_evidence() > best.log_evidence() + _SWITCH_EVIDENCE else best


def _planes(
    fit: Fit, covariance: DirectionalCovariance, numeric: NDArray[np.bool_], structure: Directions
) -> list[Switch]:
    gradients = _gradients(fit, covariance, numeric)
    errors, variances = fit.left_out
    surprise = (errors**2 / variances)[: gradients.shape[1]]
    varying = gradients - gradients.mean(axis=1, keepdims=True)
    metric = covariance.metric * np.outer(numeric, numeric)
    normals: list[Array] = []
    for matrix in (metric, (gradients * surprise) @ gradients.T, varying @ varying.T):
        normal = np.linalg.eigh(matrix)[1][:, -1] * numeric
        if normal.any() and all(abs(normal @ other) < 0.98 for other in normals):
            normals.append(normal)

    planes, warped = [], covariance.warped(fit.problem.sample.points)
    for normal in normals:
        along = normal @ warped
        roughness = float(np.sqrt(normal @ metric @ normal))
        spread = max(along.std(), 1e-3)
        sharpness = min(4.0 / spread, structure.sharpest or np.inf)
        for offset in np.quantile(along, np.linspace(0.1, 0.9, 9)):
            planes.append(Switch(normal, offset, sharpness, 0.15 * roughness * spread, 0.4 * roughness))
    return planes

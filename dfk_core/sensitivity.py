"""Which factors drive the response: Sobol indices and main effects of an emulator, with 95% intervals.

The factors are uniform on the unit cube, where the model must have been fitted, or on the part of it that
meets a space's constraints; a categorical factor takes each of its labels equally often. Estimates come from
the predicted mean. Intervals add the spread over joint draws of the emulator's error to that of the
integration.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import lapack
from scipy.stats import qmc

from dfk_core.design.dependence import find_relations
from dfk_core.design.feasible import feasible_points, redrawn
from dfk_core.design.space import FactorSpace
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.model import Kriging, one_thread
from dfk_core.kriging.solver import solve_lower

__all__ = ["MainEffect", "SobolIndices", "main_effects", "sobol_indices"]

Snap = Callable[[Array], Array]

_DRAWS, _ANCHORS, _SCRAMBLES = 200, 192, 8
# Evaluations of one factor's kernel that take about a quarter of a second.
_BUDGET = 1.2e8


@dataclass(frozen=True)
class SobolIndices:
    """Each factor's share of the variance of the response, with 95% limits.

    Attributes
    ----------
    first, first_lower, first_upper : ndarray of shape (d,)
        The share of the factor alone.
    total, total_lower, total_upper : ndarray of shape (d,)
        Its share together with its interactions.
    """

    first: Array
    first_lower: Array
    first_upper: Array
    total: Array
    total_lower: Array
    total_upper: Array


@dataclass(frozen=True)
class MainEffect:
    """The response along one factor, averaged over the other factors.

    Attributes
    ----------
    grid : ndarray
        The factor's coordinates in the unit cube.
    mean, lower, upper : ndarray
        The averaged response at each, and its pointwise 95% limits.
    """

    grid: Array
    mean: Array
    lower: Array
    upper: Array


def sobol_indices(
    model: Kriging, *, snap: Snap | None = None, seed: int = 0, space: FactorSpace | None = None
) -> SobolIndices:
    """Each factor's share of the variance of the response.

    Parameters
    ----------
    model : Kriging
        An emulator fitted on the unit cube, in d factors.
    snap : callable, optional
        Moves points (m, d) of the cube to the values that the factors can take. By default `space.snap`.
    seed : int
        Seeds the integration and the draws.
    space : FactorSpace, optional
        If it has constraints, the variance is that within them (Kucherenko, Klymenko and Shah 2017). The
        constraints tie the factors together, so a first-order index can then exceed the total one.

    Returns
    -------
    SobolIndices
        Arrays of shape (d,).
    """
    surface = _Surface(model, snap, seed, space)
    if space and space.constraints:
        estimate, integration_sd, deviations = _constrained_estimate(model, surface, space)
    else:
        estimate, integration_sd, deviations = _independent_estimate(model, surface)
        for relation in find_relations(pd.DataFrame(model.points).add_prefix("column ")):
            message = f"Sobol indices hold only for independent factors, but {relation.description}."
            warnings.warn(message, stacklevel=2)
    deviations += integration_sd * surface.rng.standard_t(_SCRAMBLES - 1, deviations.shape)
    lower, upper = np.quantile(deviations, [0.025, 0.975], axis=0)
    bands = np.clip([estimate, estimate + np.minimum(lower, 0), estimate + np.maximum(upper, 0)], 0.0, 1.0)
    return SobolIndices(*bands[:, 0], *bands[:, 1])


def main_effects(
    model: Kriging, *, snap: Snap | None = None, seed: int = 0, space: FactorSpace | None = None
) -> list[MainEffect]:
    """Each factor's main effect, in the response's units, with pointwise 95% intervals.

    Under constraints, the other factors are averaged over the values that remain allowed.

    Parameters
    ----------
    model, snap, seed, space
        As for `sobol_indices`.

    Returns
    -------
    list of MainEffect
        One for each factor.
    """
    surface = _Surface(model, snap, seed, space)
    if space and space.constraints:
        return _constrained_effects(model, surface, space)
    d, steps = surface.dimensions, 21
    size = surface.affordable(d * steps, least=16, most=256)
    few, others = max(size // 4, 8), surface.place(surface.sobol(size, d))
    grids = surface.place(np.repeat(np.linspace(0, 1, steps)[:, None], d, axis=1))
    effects = []
    for factor in range(d):
        grid = surface.labels.get(factor, np.unique(grids[:, factor]))
        points = np.repeat(others[None], len(grid), axis=0)
        points[:, :, factor] = grid[:, None]
        values = model.predict(points.reshape(-1, d)).reshape(len(grid), size)
        draws = surface.draws(points[:, :few].reshape(-1, d)).reshape(_DRAWS, len(grid), few)
        deviations = (draws - values[:, :few]).mean(axis=2)
        # Each eighth of a Sobol sequence is balanced in itself, so their spread bounds the integration error.
        parts = values.reshape(len(grid), _SCRAMBLES, -1).mean(axis=2)
        integration_sd = parts.std(axis=1, ddof=1) / np.sqrt(_SCRAMBLES)
        mean, reach = values.mean(axis=1), 1.96 * np.sqrt((deviations**2).mean(axis=0) + integration_sd**2)
        effects.append(MainEffect(grid, mean, mean - reach, mean + reach))
    return effects


def _independent_estimate(model: Kriging, surface: _Surface) -> tuple[Array, Array, Array]:
    """The indices (2, d), the sd of their integration, and their deviations over draws (_DRAWS, 2, d)."""
    d = surface.dimensions
    size = surface.affordable(_SCRAMBLES * (d + 2), least=32, most=2048)
    designs = [surface.place(pick_freeze(surface.sobol(size, 2 * d))) for _ in range(_SCRAMBLES)]
    values = np.array([model.predict(design) for design in designs]).reshape(_SCRAMBLES, d + 2, size)
    integration_sd = independent_indices(values).std(axis=0, ddof=1) / np.sqrt(_SCRAMBLES)
    few = min(size, 256)
    draws = surface.draws(designs[0].reshape(d + 2, size, d)[:, :few].reshape(-1, d))
    deviations = independent_indices(draws.reshape(_DRAWS, d + 2, few)) - independent_indices(
        values[0, :, :few]
    )
    return independent_indices(np.hstack(list(values))), integration_sd, deviations


def _constrained_estimate(
    model: Kriging, surface: _Surface, space: FactorSpace
) -> tuple[Array, Array, Array]:
    """The same from allowed points, and from copies of them with each factor in turn drawn anew."""
    d = surface.dimensions
    size = surface.affordable(_SCRAMBLES * (d + 1), least=256, most=2048)
    base = feasible_points(space, _SCRAMBLES * size, surface.rng)
    designs = space.snap(np.vstack([base, *(redrawn(space, base, j, surface.rng) for j in range(d))]))
    values = model.predict(designs).reshape(d + 1, -1)
    designs = designs.reshape(d + 1, -1, d)
    parts = [
        constrained_indices(designs[0, rows], values[:, rows])
        for rows in np.split(np.arange(len(base)), _SCRAMBLES)
    ]
    few = designs[:, :256]
    draws = surface.draws(few.reshape(-1, d)).reshape(_DRAWS, d + 1, -1)
    deviations = constrained_indices(few[0], draws) - constrained_indices(few[0], values[:, :256])
    integration_sd = np.std(parts, axis=0, ddof=1) / np.sqrt(_SCRAMBLES)
    return constrained_indices(designs[0], values), integration_sd, deviations


def constrained_indices(points: Array, values: Array) -> Array:
    """Indices (..., 2, d) from values (..., d + 1, size): first-order by regression, total as Jansen's."""
    base = values[..., 0, :]
    variance = base.var(axis=-1, ddof=1)[..., None]
    within = []
    for column in points.T:
        basis = _smooth_basis(column)
        means = (base @ basis) @ basis.T
        within.append(((base - means) ** 2).sum(axis=-1) / (len(column) - basis.shape[1]))
    first = variance - np.stack(within, axis=-1)
    total = 0.5 * ((values[..., 1:, :] - base[..., None, :]) ** 2).mean(axis=-1)
    return np.stack([first, total], axis=-2) / np.where(variance > 0, variance, 1.0)[..., None]


def _constrained_effects(model: Kriging, surface: _Surface, space: FactorSpace) -> list[MainEffect]:
    points = space.snap(feasible_points(space, surface.affordable(1, least=2048, most=8192), surface.rng))
    values = model.predict(points)
    errors = surface.draws(points) - values
    effects = []
    for column in points.T:
        members = _bins(column, 21)
        counts = members.sum(axis=0)
        weights = members / counts
        mean = values @ weights
        integration = (values - members @ mean) ** 2 @ weights / counts
        reach = 1.96 * np.sqrt(((errors @ weights) ** 2).mean(axis=0) + integration)
        effects.append(MainEffect(column @ weights, mean, mean - reach, mean + reach))
    return effects


def _smooth_basis(values: Array) -> Array:
    """Orthonormal columns (n, k) that span the broken lines in `values`, or all their functions if few.

    On evenly spread points the allowance for k fitted terms takes up to k/n off an index, so k is small.
    """
    knots = np.unique(values)
    if len(knots) > np.sqrt(len(values)):
        knots = np.unique(np.quantile(values, np.linspace(0, 1, int(np.cbrt(len(values))) + 1)))
    hats = np.column_stack([np.interp(values, knots, peak) for peak in np.eye(len(knots))])
    return np.asarray(np.linalg.qr(hats)[0])


def _bins(values: Array, count: int) -> Array:
    """Indicators (n, bins) of about `count` equally filled bins, or of the values if they are few."""
    edges = np.unique(values)
    if len(edges) > count:
        edges = np.quantile(values, np.arange(count) / count)
    place = np.unique(np.searchsorted(edges, values, side="right"), return_inverse=True)[1]
    return np.eye(place.max() + 1)[place]


def pick_freeze(pairs: Array) -> Array:
    """Saltelli's design: A, B, then A with each column in turn from B, stacked."""
    a, b = np.hsplit(pairs, 2)
    return np.vstack([a, b, *(np.where(column, b, a) for column in np.eye(a.shape[1], dtype=bool))])


def independent_indices(values: Array) -> Array:
    """First-order (Saltelli 2010) and total (Jansen) indices (..., 2, d) from values (..., d + 2, size)."""
    values = values - values[..., :1, :1]
    values = values - values[..., :2, :].mean(axis=(-2, -1), keepdims=True)
    b, change = values[..., 1:2, :], values[..., 2:, :] - values[..., :1, :]
    variance = (values[..., :2, :] ** 2).mean(axis=(-2, -1), keepdims=True)
    shares = np.stack([(b * change).mean(axis=-1), 0.5 * (change**2).mean(axis=-1)], axis=-2)
    return shares / np.where(variance > 0, variance, 1.0)


class _Surface:
    """Draws of the response at any number of points: exact at a few anchors, and kriged between them."""

    def __init__(self, model: Kriging, snap: Snap | None, seed: int, space: FactorSpace | None) -> None:
        self.fitted, self.rng = model.fitted, np.random.default_rng(seed)
        self.ensemble = model.ensemble_
        self.snap = snap or (space.snap if space else None)
        self.scaling = self.fitted.parameters.scaling
        self.labels, self.dimensions = self.scaling.labels, len(self.scaling.low)
        if space and space.constraints:
            anchors = self.scaling(space.snap(feasible_points(space, _ANCHORS, self.rng)))
        else:
            anchors = self.scaling(self.place(self.sobol(256, self.dimensions)[:_ANCHORS]))
        with one_thread():
            covariance = self.fitted.posterior.covariance(anchors, anchors)
            tolerance = max(1e-6 * covariance.diagonal().max(), self.fitted.posterior.jitter)
            factor, order, rank, _ = lapack.dpstrf(covariance, tol=tolerance, lower=1)
            self.anchors, normals = anchors[order[:rank] - 1], self.rng.standard_normal((rank, _DRAWS))
            weights = solve_lower(factor[:rank, :rank], normals, transposed=True)
        self.weights = weights * np.sqrt(self.fitted.interval_scale.variance)

    def sobol(self, size: int, dimensions: int) -> Array:
        return qmc.Sobol(dimensions, seed=self.rng).random(size)

    def affordable(self, copies: int, least: int, most: int) -> int:
        """The power of two that keeps `copies` sets of predictions within the budget."""
        cost = copies * self.dimensions * min(len(self.fitted.sample), 4096)
        return int(np.clip(2 ** np.floor(np.log2(_BUDGET / cost)), least, most))

    def place(self, unit: Array) -> Array:
        points = np.array(self.snap(unit) if self.snap else unit)
        for column, labels in self.labels.items():
            points[:, column] = labels[
                np.minimum((unit[:, column] * len(labels)).astype(int), len(labels) - 1)
            ]
        return points

    def draws(self, points: Array) -> Array:
        fitted, scaled = self.fitted, self.scaling(points)
        with one_thread():
            errors = self.weights.T @ fitted.posterior.covariance(self.anchors, scaled)
            level = fitted.level(scaled)
            drawn = fitted.response(scaled, level, errors)
            if len(self.ensemble.members) > 1:  # The heavier member's errors stand for the average's.
                drawn += self.ensemble.mean(points) - fitted.response(scaled, level)
            return drawn

"""Noise that varies by place: a log-linear model of its variance, kept only when the data ask for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dfk_core.kriging.kernels import Array

_WAVES = np.arange(1, 5)
_KNOTS = 9
# Pairs of prior sds, for the terms in the factors and those in the response's level.
_PRIORS = [(0.0, 1.0), (0.2, 0.0), (0.2, 1.0), (0.8, 0.0), (0.8, 1.0), (2.5, 0.5)]
_EVIDENCE_NEEDED = 3.0
_MOST_ROWS = 20_000


@dataclass(frozen=True)
class NoiseShape:
    """The noise variance relative to its typical value, from the factors and the predicted level.

    `categories` is each factor's number of categories, or 0. `knots` are quantiles of the level.
    """

    categories: NDArray[np.intp]
    knots: Array
    coefficients: Array
    limits: Array

    def __call__(self, points: Array, level: Array) -> Array:
        log_shape = np.empty(len(points))
        for start in range(0, len(points), _MOST_ROWS):
            rows = slice(start, start + _MOST_ROWS)
            log_shape[rows] = (
                _features(points[rows], level[rows], self.categories, self.knots) @ self.coefficients
            )
        return np.exp(np.clip(log_shape, *self.limits))


def fit_noise_shape(
    points: Array, categorical: NDArray[np.bool_], level: Array, variances: Array, freedom: Array
) -> NoiseShape | None:
    """Gamma regression of variance estimates with the given degrees of freedom; None if they are alike."""
    categories = np.where(categorical, points.max(axis=0) + 1, 0).astype(np.intp)
    knots = np.quantile(level, np.linspace(0, 1, _KNOTS))
    rows = np.flatnonzero(freedom > 0)
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    if len(rows) < 4 or not variances[rows].any():
        return None
    features, weights = _features(points[rows], level[rows], categories, knots), freedom[rows] / 2
    ratios = variances[rows] / np.average(variances[rows], weights=weights)
    ratios = np.maximum(ratios, 1e-4)
    counts = [1, features.shape[1] - 1 - len(_WAVES), len(_WAVES)]
    fits = [_regress(features, ratios, weights, np.repeat([10.0, *sds], counts)) for sds in _PRIORS]
    evidence, coefficients = max(fits, key=lambda fit: fit[0])
    constant = _regress(features, ratios, weights, np.repeat([10.0, 0.0, 0.0], counts))[0]
    if not evidence > constant + _EVIDENCE_NEEDED:
        return None
    coefficients[0] -= (features @ coefficients).mean()
    fitted = features @ coefficients
    return NoiseShape(categories, knots, coefficients, np.array([fitted.min(), fitted.max()]))


def _features(points: Array, level: Array, categories: NDArray[np.intp], knots: Array) -> Array:
    """A constant, then damped cosines of each factor (or its indicators), then of the level's rank."""
    columns = [np.ones((len(points), 1))]
    rank = np.interp(level, knots, np.linspace(0, 1, len(knots)))
    for values, count in zip([*points.T, rank], [*categories, 0], strict=True):
        if count:
            columns.append(1.0 * (values[:, None] == np.arange(count)))
        else:
            columns.append(np.cos(np.pi * np.clip(values, 0, 1)[:, None] * _WAVES) / _WAVES)
    return np.hstack(columns)


def _regress(features: Array, ratios: Array, weights: Array, prior_sd: Array) -> tuple[float, Array]:
    """Laplace's approximation to the log evidence, and the coefficients, by Fisher scoring."""
    used = prior_sd > 0
    design = features[:, used] * prior_sd[used]
    information = design.T @ (design * weights[:, None]) + np.eye(design.shape[1])
    inverse, beta = np.linalg.inv(information), np.zeros(design.shape[1])
    for _ in range(40):
        step = inverse @ (design.T @ (weights * (ratios * np.exp(-design @ beta) - 1.0)) - beta)
        size = np.abs(design @ step).max()
        beta += step / max(size, 1.0)
        if size < 0.02:
            break
    fitted, coefficients = design @ beta, np.zeros(len(prior_sd))
    coefficients[used] = beta * prior_sd[used]
    loss = weights @ (fitted + ratios * np.exp(-fitted)) + 0.5 * (
        beta @ beta + np.linalg.slogdet(information)[1]
    )
    return -float(loss), coefficients

"""Tempered sequential Monte Carlo in the unit cube (Del Moral, Doucet and Jasra 2006).

A population starts from the prior and is reweighted, resampled and moved while the likelihood's power rises
from 0 to 1. That finds separate modes and weighs them, which a chain does not, and each step is one
vectorised call. docs/figures/calibration-peers.md compares it with emcee.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from dfk_core.errors import FitError
from dfk_core.kriging.kernels import Array

LogLikelihood = Callable[[Array], Array]

# Each rise in the power keeps this share of the effective sample.
_KEPT = 0.4
_MOST_STAGES = 200
_EDGE = 1e-12
# The independent proposal is Student's t with these degrees of freedom, to cover heavy tails.
_FREEDOM = 8


@dataclass(frozen=True)
class Population:
    """Equally weighted draws (m, d), their log likelihoods (m,), and draws from a wider, earlier stage.

    `log_evidence` estimates the log of the likelihood's mean under the prior, over the modes that were found.
    """

    points: Array
    values: Array
    wider: Array
    log_evidence: float


def sample(log_likelihood: LogLikelihood, start: Array, moves: int, rng: np.random.Generator) -> Population:
    """Carry draws (m, d) from the prior to the posterior, with `moves` Metropolis steps at each stage."""
    prior = Population(start, np.zeros(len(start)), start, 0.0)
    return bridge(lambda points: np.zeros(len(points)), log_likelihood, prior, moves, rng)


def bridge(
    old: LogLikelihood, new: LogLikelihood, start: Population, moves: int, rng: np.random.Generator
) -> Population:
    """Carry a population from the posterior of one likelihood to that of another."""
    points, evidence = start.points, start.log_evidence
    values = np.c_[start.values, new(points)]
    if not np.isfinite(values[:, 1]).any():
        raise FitError(
            "No parameter values are possible: at all of them a run fails or a constraint is broken."
        )
    power, wider = 0.0, points[np.isfinite(values[:, 1])]
    for _ in range(_MOST_STAGES):
        gains = values[:, 1] - values[:, 0]
        rise = _rise(gains, 1 - power)
        power = min(power + rise, 1.0)
        weights = np.exp(rise * (gains - gains.max()))
        evidence += rise * gains.max() + np.log(weights.mean())
        chosen = _resample(weights, rng)
        if power == 1:
            points, values = _move([new], np.ones(1), points[chosen], values[chosen, 1:], moves, rng)
            return Population(points, values[:, 0], wider, float(evidence))
        powers = np.array([1 - power, power])
        points, values = _move([old, new], powers, points[chosen], values[chosen], moves, rng)
        wider = points
    raise FitError(f"The sampler did not reach the posterior in {_MOST_STAGES} stages. Narrow the priors.")


def moved(
    log_likelihood: LogLikelihood, start: Population, moves: int, rng: np.random.Generator
) -> Population:
    """The population after more Metropolis steps."""
    points, values = _move([log_likelihood], np.ones(1), start.points, start.values[:, None], moves, rng)
    return replace(start, points=points, values=values[:, 0])


def disagreement(populations: list[Array]) -> Array:
    """R-hat (d,) of independent populations (m, d): 1 where they agree in both centre and spread.

    It is the larger of the rank-normalised and the folded statistic of Vehtari et al. (2021).
    """
    draws = np.stack(populations)
    pooled = draws.reshape(-1, draws.shape[2])
    worst = np.ones(draws.shape[2])
    for values in (pooled, np.abs(pooled - np.median(pooled, axis=0))):
        scores = ndtri((rankdata(values, axis=0) - 0.375) / (len(values) + 0.25)).reshape(draws.shape)
        within = scores.var(axis=1).mean(axis=0)
        between = scores.mean(axis=1).var(axis=0, ddof=1)
        worst = np.maximum(worst, np.sqrt(1 + between / np.maximum(within, 1e-12)))
    return worst


def _move(
    likelihoods: list[LogLikelihood],
    powers: Array,
    points: Array,
    values: Array,
    moves: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Metropolis steps on a product of k likelihoods to their powers (k,), whose logs are `values` (m, k)."""
    for move in range(moves):
        proposed, correction = _differential(points, rng) if move % 2 else _independent(points, rng)
        offered = np.column_stack([likelihood(proposed) for likelihood in likelihoods])
        accepted = np.log(rng.random(len(points))) < np.sum((offered - values) * powers, axis=1) + correction
        points = np.where(accepted[:, None], proposed, points)
        values = np.where(accepted[:, None], offered, values)
    return points, values


def _rise(values: Array, most: float) -> float:
    """The largest rise in the power that keeps enough of the effective sample."""
    finite = values[np.isfinite(values)]
    rises = most * np.exp2(-0.5 * np.arange(16))
    while True:
        weights = np.exp(rises[:, None] * (finite - finite.max()))
        effective = weights.sum(axis=1) ** 2 / np.sum(weights**2, axis=1)
        enough = effective >= _KEPT * len(finite)
        if enough.any():
            return float(rises[np.argmax(enough)])
        rises = rises / 256


def _resample(weights: Array, rng: np.random.Generator) -> NDArray[np.intp]:
    positions = (rng.random() + np.arange(len(weights))) / len(weights)
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], positions)


def _independent(points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Fresh draws from a t distribution fitted to the population's normal scores."""
    count, width = points.shape
    scores = ndtri(np.clip(points, _EDGE, 1 - _EDGE))
    centre = scores.mean(axis=0)
    variances, axes = np.linalg.eigh((scores - centre).T @ (scores - centre) / count)
    sds = np.sqrt(np.maximum(variances, 1e-14 * variances[-1] + 1e-26))
    drawn = rng.standard_normal((count, width)) / np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
    proposed = centre + (drawn * sds) @ axes.T

    def prior_over_proposal(normal: Array, standard: Array) -> Array:
        spread = np.log1p(np.sum(standard**2, axis=1) / _FREEDOM)
        return 0.5 * ((_FREEDOM + width) * spread - np.sum(normal**2, axis=1))

    here = prior_over_proposal(scores, (scores - centre) @ axes / sds)
    return ndtr(proposed), prior_over_proposal(proposed, drawn) - here


def _differential(points: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """Steps along the difference of two other draws (ter Braak 2006), wrapped round the cube.

    The steps have many lengths, for ridges that curve. A whole difference jumps between modes.
    """
    count, width = points.shape
    length = 2.38 / np.sqrt(2 * width) * np.exp(-3 * rng.random((count, 1)) ** 2)
    length[rng.random(count) < 0.1] = 1.0
    step = length * (points[rng.permutation(count)] - points[rng.permutation(count)])
    # A third of the steps change only some coordinates, which frees those that the data leave open.
    step *= (rng.random((count, 1)) < 0.67) | (rng.random((count, width)) < 0.5)
    return (points + step) % 1.0, 0.0

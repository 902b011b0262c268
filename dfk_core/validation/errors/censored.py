"""Readings that are known only to lie beyond a limit, such as the non-detect "<0.1".

Each is given a value that a right model would make likely beyond its limit, so that it counts against the
model only as far as the limit itself does. That value is no evidence for the model either: the band is
stretched over everything that the reading could have been.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from dfk_core.amounts import Amount
from dfk_core.kriging.kernels import Array
from dfk_core.validation.errors.noise import likeliest, variance_shapes
from dfk_core.validation.prediction import Prediction
from dfk_core.validation.readings import Readings
from dfk_core.validation.runs import Runs
from dfk_core.validation.sites import Index

# Multiples of the golden ratio fill (0, 1) evenly, so that no seed decides the imputed values.
_GOLDEN = (np.sqrt(5) - 1) / 2
# An extreme value marks a limit if it is this many times as frequent as any other value.
_PILE = 3


def piled_at_limit(readings: Readings, level: Array) -> Readings:
    """Mark as censored the readings that pile up at the least or the greatest value.

    Noise does not repeat one value, so these are non-detects that were entered at the limit, or a gauge at
    the end of its scale. `level` is the simulated value for each row, which must mostly be beyond the pile.
    """
    values, counts = np.unique(readings.values, return_counts=True)
    if len(values) <= _PILE or readings.sides.any():
        return readings
    sides = np.zeros(len(readings))
    for end, side in ((0, -1.0), (-1, 1.0)):
        piled = readings.values == values[end]
        beyond = np.median(side * (level[piled] - values[end])) > 0
        if values[end] and beyond and counts[end] >= _PILE * counts[1:-1].max():
            sides[piled] = side
    return replace(readings, sides=sides) if sides.any() else readings


def impute(
    readings: Readings, site_of: Index, simulated: Prediction, runs: Runs, noise_sd: Amount | None
) -> Array:
    """The readings, with each censored one at a quantile of what a right model gives beyond its limit."""
    values, sides = readings.values.copy(), readings.sides
    hidden = np.flatnonzero(sides)
    if not len(hidden):
        return values
    level = simulated.level[site_of]
    if noise_sd is not None and noise_sd.value and simulated.noisy is False:
        sd = noise_sd.at(level)
    else:
        sd = _censored_sd(values - level, sides, level)
    sd = np.maximum(sd, 1e-100)
    shares = np.zeros(len(values))
    shares[hidden] = (0.5 + _GOLDEN * np.arange(len(hidden))) % 1
    log_beyond = log_ndtr(sides * (level - values) / sd)[hidden]
    values[hidden] = level[hidden] - (sides * sd)[hidden] * ndtri_exp(np.log(shares[hidden]) + log_beyond)
    if simulated.noisy and noise_sd is None:
        # Replications show the distribution beyond the limit, which need not be normal.
        for row in hidden[simulated.run_count[site_of[hidden]] > 1]:
            own = runs.replications(simulated.point[site_of[row]])
            beyond = own[sides[row] * (own - readings.values[row]) >= 0]
            values[row] = np.quantile(beyond, shares[row]) if len(beyond) else readings.values[row]
    return values


def extremes(readings: Readings, simulated: Array) -> tuple[Array, Array]:
    """The least and the greatest value that each reading could have had.

    A response of which no value is negative, observed or `simulated`, is taken to end at zero.
    """
    floor = 0.0 if min(readings.values.min(), simulated.min()) >= 0 else -np.inf
    least = np.where(readings.sides < 0, floor, readings.values)
    greatest = np.where(readings.sides > 0, np.inf, readings.values)
    return least, greatest


def _censored_sd(gaps: Array, sides: Array, level: Array) -> Array:
    """Each row's sd about the model, by maximum likelihood for censored normal data (the Tobit model)."""
    shapes = np.sqrt(variance_shapes(level, 0.0))
    read = sides == 0
    if not read.any():
        # Nothing shows the noise, so a limit that the model is beyond is all the evidence there is.
        return np.full(len(gaps), 1e-6 * np.abs(level + gaps).max())
    typical = np.sqrt(np.mean((gaps / shapes)[:, read] ** 2, axis=1)) + 1e-100
    sds = (typical[:, None] * shapes)[:, None, :] * np.geomspace(0.25, 8, 40)[:, None]
    scores = gaps / sds
    density = -np.log(sds[..., read]) - scores[..., read] ** 2 / 2
    likelihood = density.sum(axis=2) + log_ndtr(-sides[~read] * scores[..., ~read]).sum(axis=2)
    shape = likeliest(likelihood.max(axis=1))
    return sds[shape, likelihood[shape].argmax()]

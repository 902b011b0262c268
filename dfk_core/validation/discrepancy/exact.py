"""Bounds on the discrepancy that need no normal theory: for events, and for censored readings."""

from __future__ import annotations

import numpy as np

from dfk_core.kriging.kernels import Array
from dfk_core.validation.differences import Differences
from dfk_core.validation.errors import censored, discrete
from dfk_core.validation.errors.estimate import Errors


def event_bounds(data: Differences, errors: Errors, alpha: float) -> tuple[Array, Array]:
    """By site, the exact interval for the mean discrepancy in its window. All hold at once (Bonferroni).

    Where the simulated mean is itself a share of runs, the two intervals are joined as Newcombe (1998) does.
    """
    assert data.events
    windows, counts, simulated = errors.windows, data.measured.count, data.simulated
    trials = np.bincount(windows, counts)
    level = alpha / len(trials)

    def by_window(values: Array) -> Array:
        return np.bincount(windows, values * counts) / trials

    seen, predicted = by_window(data.measured.mean), by_window(data.level)
    independent = trials
    if data.units.group_of is not None:
        # At worst, all outcomes of a group are one outcome.
        pairs = np.unique(np.column_stack([windows[data.units.site_of], data.units.group_of]), axis=0)
        independent = np.bincount(pairs[:, 0]).astype(float)
    low, high = discrete.exact_interval(data.events, seen, independent / errors.dispersion, level)
    below, above = seen - low, high - seen
    if simulated.noisy is not False and simulated.matched.all():
        runs = trials**2 / np.bincount(windows, counts**2 * simulated.per_run)
        low, high = discrete.exact_interval(data.events, predicted, runs / errors.dispersion, level)
        below, above = np.hypot(below, high - predicted), np.hypot(above, predicted - low)
    return (seen - predicted - below)[windows], (seen - predicted + above)[windows]


def censored_bounds(data: Differences) -> tuple[Array, Array]:
    """By site, the least and greatest mean difference that its censored readings allow. NaN if none."""
    counts = np.bincount(data.site_of)
    affected = np.bincount(data.site_of, np.abs(data.readings.sides)) > 0
    least, greatest = (
        np.where(affected, np.bincount(data.site_of, ends) / counts - data.level, np.nan)
        for ends in censored.extremes(data.readings, data.runs.groups.mean)
    )
    return least, greatest

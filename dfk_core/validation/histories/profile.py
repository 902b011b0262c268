"""The gap at one site as a single series: its records, averaged stamp by stamp."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dfk_core.amounts import Tolerance
from dfk_core.curves.curve import Array
from dfk_core.validation.histories.pairing import FLOATING, Experiment, Record
from dfk_core.validation.histories.tube import tube


@dataclass(frozen=True)
class Profile:
    """Each array has an entry, or a row, for each of n stamps.

    Attributes
    ----------
    at, level, gap : ndarray, shape (n,)
        The positions, the simulated values, and the mean of measured minus simulated.
    low, high : ndarray, shape (n,)
        The least and the greatest gap that the tolerance allows. They are zero without a tolerance.
    count : ndarray, shape (n,)
        How many records were averaged.
    departures : ndarray, shape (n, records)
        Each record's gap less the mean one, and zero where it has no reading.
    inside : float
        The share of the single readings that lie within the tolerance.
    """

    at: Array
    level: Array
    gap: Array
    low: Array
    high: Array
    count: Array
    departures: Array
    inside: float


def profile(experiment: Experiment, tolerance: Tolerance | None) -> Profile:
    """Average a site's records. Each reading counts at the nearest stamp of the longest record."""
    records = experiment.records
    limits = [_limits(record, experiment, tolerance) for record in records]
    within = [(low <= r.gap) & (r.gap <= high) for r, (low, high) in zip(records, limits, strict=True)]
    inside = float(np.concatenate(within).mean())
    if len(records) == 1:
        only = records[0]
        count = np.ones(len(only.at))
        return Profile(
            only.at, only.simulated, only.gap, *limits[0], count, np.empty((len(count), 0)), inside
        )
    grid = _grid(records)
    table = np.full((4, len(grid), len(records)), np.nan)
    for number, record in enumerate(records):
        cells = _cells(record.at, grid)
        readings = np.bincount(cells, minlength=len(grid))
        filled = readings > 0
        for row, values in enumerate((record.simulated, record.gap, *limits[number])):
            table[row, filled, number] = np.bincount(cells, values, len(grid))[filled] / readings[filled]
    count = np.sum(~np.isnan(table[0]), axis=1).astype(float)
    table = table[:, count > 0]
    level, gap, low, high = np.nanmean(table, axis=2)
    departures = np.nan_to_num(table[1] - gap[:, None])
    return Profile(grid[count > 0], level, gap, low, high, count[count > 0], departures, inside)


def _limits(record: Record, experiment: Experiment, tolerance: Tolerance | None) -> tuple[Array, Array]:
    if tolerance is None:
        return np.zeros(len(record.at)), np.zeros(len(record.at))
    slack = FLOATING * np.abs(record.simulated).max()
    if not tolerance.width:
        high = tolerance.at(record.simulated) + slack
        return -high, high
    lower, upper = tube(experiment.reference.mean, tolerance, record.at)
    return lower - record.simulated - slack, upper - record.simulated + slack


def _grid(records: list[Record]) -> Array:
    """The longest record's stamps, and those of others that lie beyond it."""
    longest, *others = sorted(records, key=lambda record: -len(record.at))
    grid = longest.at
    for record in others:
        grid = np.concatenate([record.at[record.at < grid[0]], grid, record.at[record.at > grid[-1]]])
    return grid


def _cells(at: Array, grid: Array) -> NDArray[np.intp]:
    if np.array_equal(at, grid):
        return np.arange(len(grid))
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, at)

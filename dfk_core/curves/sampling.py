"""Many curves on one grid: choosing the grid, and reading each curve on it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dfk_core.curves.curve import Array, bracket

Places = NDArray[np.intp]

MOST_CELLS = 10_000_000
"""Runs times grid points: 80 MB. The grid is thinned to stay within it."""
# Where the runs' stamps differ, the grid has this many points for each stamp of the longest run, up to
# `_FINE_ENOUGH`. Straight lines between them then add a sixteenth of the error of a run's own.
_OVERSAMPLING = 4
_FINE_ENOUGH = 4096
# A grid longer than this is thinned, as far as a sample of the runs stays within this share of the typical
# difference between two runs.
_SHORT = 2048
_THINNING_ERROR = 1e-4
_RUNS_TO_THIN_BY = 64


def common_grid(stamps: Sequence[Array]) -> Array:
    """Sorted positions that span all the runs, as dense as the runs' own stamps.

    Runs that share their stamps keep them. A stamp that most runs repeat, at an event, appears twice.
    """
    longest = max(map(len, stamps))
    most = min(max(longest, min(_OVERSAMPLING * longest, _FINE_ENOUGH)), MOST_CELLS // len(stamps))
    different = list({(len(run), hash(run.tobytes())): run for run in stamps}.values())
    stride = 1 + sum(map(len, different)) // 1_000_000
    ends = [run[[0, -1]] for run in different]
    grid = np.unique(np.concatenate([run[::stride] for run in different] + ends))
    if len(grid) > most:
        # Half follow the solver's steps. The even half serves the stretches that few runs reach.
        dense = grid[np.linspace(0, len(grid) - 1, most // 2).round().astype(int)]
        grid = np.union1d(dense, np.linspace(grid[0], grid[-1], most // 2))
    repeated = np.concatenate([np.unique(run[1:][np.diff(run) == 0]) for run in different])
    events, runs = np.unique(repeated, return_counts=True)
    events = events[2 * runs > len(different)]
    return np.sort(np.concatenate([np.union1d(grid, events), events]))


def on_grid(stamps: Array, values: Array, grid: Array) -> Array:
    """One run's values at the grid's positions, and NaN where the run does not reach.

    It interpolates by cubics, so that the spacing of a run's stamps does not pass for an effect of the
    factors.
    """
    below, above, share = bracket(stamps, grid)
    events = np.flatnonzero(np.diff(grid) == 0)
    below[events], above[events], share[events] = bracket(stamps, grid[events], before=True)
    if not np.any(share > 0):
        return values[below] + share
    return cubic(stamps, values[None], below[None], above[None], share[None])[0][0]


def cubic(stamps: Array, rows: Array, below: Places, above: Places, share: Array) -> tuple[Array, Array]:
    """Rows (m, g) between the stamps that `bracket` found, (m, k) or (1, k), by the cubic through four.

    The bend is limited by the straighter side, as in ENO schemes, so that a step or a corner does not ring.

    Returns
    -------
    values : ndarray, shape (m, k)
    doubt : ndarray, shape (m, k)
        Half the difference between the parabolas from either side, as a measure of the error.
    """
    low = np.take_along_axis(rows, below, axis=1)
    straight = low + share * (np.take_along_axis(rows, above, axis=1) - low)
    if len(stamps) < 4:
        return straight, np.zeros(straight.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        bends = np.diff(np.diff(rows) / np.diff(stamps)) / (stamps[2:] - stamps[:-2])
    bends = np.pad(bends, [(0, 0), (1, 1)], constant_values=np.nan)
    left = np.take_along_axis(bends, below, axis=1)
    right = np.take_along_axis(bends, above, axis=1)
    # At an end or an event one side has no bend. The other side's is used, unless its neighbour disputes it.
    further = np.where(np.isfinite(left), np.maximum(below - 1, 0), np.minimum(above + 1, len(stamps) - 1))
    spare = np.take_along_axis(bends, further, axis=1)
    left, right = (np.where(np.isfinite(side), side, spare) for side in (left, right))
    left, right = (np.where(np.isfinite(side), side, 0.0) for side in (left, right))
    limit = 2 * np.minimum(np.abs(left), np.abs(right))
    bend = np.clip(left + (1 + share) / 3 * (right - left), -limit, limit)
    sag = share * (1 - share) * (stamps[above] - stamps[below]) ** 2
    return straight - sag * bend, sag * np.abs(right - left) / 2


def read_rows(rows: Array, grid: Array, places: Array) -> Array:
    """Rows (m, g) on a grid, each read at its own places (m, k) or all at the same (1, k).

    A place beyond the grid takes the value at its end.
    """
    below, above, share = bracket(grid, np.clip(places, grid[0], grid[-1]))
    low = np.take_along_axis(rows, below, axis=1)
    return low + share * (np.take_along_axis(rows, above, axis=1) - low)


def thinned(grid: Array, stamps: Sequence[Array], values: Sequence[Array]) -> Array:
    """The grid without the points that straight lines can replace, if it is long and the runs are smooth."""
    if len(grid) <= _SHORT:
        return grid
    step = 1 + len(stamps) // _RUNS_TO_THIN_BY
    rows = np.array([on_grid(*run, grid) for run in zip(stamps[::step], values[::step], strict=True)])
    differences = np.diff(rows, axis=0)
    allowed = _THINNING_ERROR * np.sqrt(np.nansum(differences**2) / max(np.isfinite(differences).sum(), 1))
    keep = np.zeros(len(grid), dtype=bool)
    keep[:: len(grid) // (_SHORT // 2)] = True
    keep[-1] = True
    events = np.flatnonzero(np.diff(grid) == 0)
    keep[events] = keep[events + 1] = True
    while True:
        kept = np.flatnonzero(keep)
        missed = np.abs(read_rows(rows[:, kept], grid[kept], grid[None]) - rows) > allowed
        # Each interval that misses a run is halved.
        after = np.unique(np.searchsorted(kept, np.flatnonzero(missed.any(axis=0) & ~keep)))
        if not len(after):
            return grid[kept]
        keep[(kept[after - 1] + kept[after]) // 2] = True

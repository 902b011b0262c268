"""The two shapes of a table of runs with curves.

A *runs table* has one row for each run, and a curve response's cells are `Curve` objects. A *long table*
has one row for each stamp of each run, as files do.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dfk_core.curves.curve import Curve, Index, as_index
from dfk_core.errors import InputError, suggest

RUN_LABELS = ("run_id", "run", "replication", "realisation", "realization", "seed")
"""Columns of a long table that tell apart runs with the same factor values."""


def curve_columns(runs: pd.DataFrame) -> list[str]:
    """The columns of a runs table that hold curves."""
    return [
        name
        for name in runs.columns
        if runs[name].dtype == object and any(isinstance(cell, Curve) for cell in runs[name])
    ]


def curve_cells(curves: Sequence[Any]) -> NDArray[np.object_]:
    """Curves as a column for a runs table."""
    return np.fromiter(curves, dtype=object, count=len(curves))


def stacked(curves: Mapping[str, Curve]) -> tuple[Index, dict[str, NDArray[np.float64]]]:
    """One run's curves as columns. Curves with the same stamps share rows; other rows hold NaN."""
    grids: list[Index] = []
    starts = {}
    for name, curve in curves.items():
        same = [number for number, grid in enumerate(grids) if np.array_equal(grid, curve.index)]
        starts[name] = sum(map(len, grids[: same[0]] if same else grids))
        if not same:
            grids.append(curve.index)
    index = np.concatenate(grids)
    columns = {name: np.full(len(index), np.nan) for name in curves}
    for name, curve in curves.items():
        columns[name][starts[name] : starts[name] + len(curve)] = curve.values
    return index, columns


def long_table(runs: pd.DataFrame, index: str) -> pd.DataFrame:
    """Spread a runs table over its stamps.

    Parameters
    ----------
    runs : DataFrame
        One row for each run, with `Curve` cells.
    index : str
        The name to give the column of stamps.

    Returns
    -------
    DataFrame
        One row for each stamp, with the run's other columns repeated. A run without curves, such as a
        failed one, keeps one row, which has no stamp.
    """
    names = curve_columns(runs)
    if not names:
        return runs.assign(**{index: np.nan})
    pieces = []
    for cells in zip(*(runs[name] for name in names), strict=True):
        curves = {name: cell for name, cell in zip(names, cells, strict=True) if isinstance(cell, Curve)}
        pieces.append(stacked(curves) if curves else None)
    dtype = next(piece[0].dtype for piece in pieces if piece)
    no_stamp = np.full(1, np.nan).astype(dtype) if dtype.kind == "f" else np.full(1, "NaT", dtype)
    filled = [piece or (no_stamp, {}) for piece in pieces]
    rows = np.repeat(np.arange(len(runs)), [len(stamps) for stamps, _ in filled])
    table = runs.drop(columns=names).iloc[rows].reset_index(drop=True)
    table[index] = np.concatenate([stamps for stamps, _ in filled])
    for name in names:
        table[name] = np.concatenate(
            [columns[name] if name in columns else np.full(len(stamps), np.nan) for stamps, columns in filled]
        )
    return table


def runs_table(
    table: pd.DataFrame, factors: Sequence[str], index: str, responses: Sequence[str]
) -> pd.DataFrame:
    """Gather a long table into one row for each run.

    Parameters
    ----------
    table : DataFrame
        One row for each stamp. Runs are told apart by their factor values and by any column in
        `RUN_LABELS`. Failing that, a new run begins where the index starts again.
    factors, responses : sequence of str
        The columns to keep. A response that is constant within every run becomes a number.
    index : str
        The column of stamps: numbers or dates.

    Returns
    -------
    DataFrame
        The runs in order of first appearance, with their factors, labels and responses. A response that a
        run lacks is None for a curve and NaN for a number.
    """
    for name in (*factors, index, *responses):
        if name not in table.columns:
            raise InputError(f"The runs have no column '{name}'. {suggest(name, table.columns)}")
    labels = [name for name in RUN_LABELS if name in table and name not in (*factors, index, *responses)]
    keys = [*factors, *labels]
    stamped = table[index].notna().to_numpy()
    known = as_index(table[index][stamped].to_numpy())
    stamps = np.zeros(len(table), dtype=known.dtype)
    stamps[stamped] = known
    groups = table.groupby(keys, sort=False, dropna=False, observed=True).indices if keys else {}
    members = list(groups.values()) if keys else [np.arange(len(table))] * bool(len(table))
    if not labels:
        members = [run for rows in members for run in split_replications(rows, stamps, stamped)]
    runs = sorted(members, key=lambda rows: rows[0])
    gathered = table[keys].iloc[[rows[0] for rows in runs]].reset_index(drop=True)
    for name in responses:
        values = table[name].to_numpy(dtype=float, na_value=np.nan)
        given = [rows[np.isfinite(values[rows])] for rows in runs]
        if all(np.ptp(values[rows]) == 0 for rows in given if len(rows)):
            gathered[name] = [values[rows[0]] if len(rows) else np.nan for rows in given]
            continue
        given = [rows[stamped[rows]] for rows in given]
        gathered[name] = curve_cells([Curve(stamps[r], values[r]) if len(r) else None for r in given])
    return gathered


def split_replications(
    rows: NDArray[np.intp], stamps: Index, stamped: NDArray[np.bool_]
) -> Iterator[NDArray[np.intp]]:
    """The replications among rows that have the same factor values."""
    own = stamps[rows]
    pieces = np.split(rows, 1 + np.flatnonzero(own[1:] < own[:-1]))
    first = stamps[pieces[0]]
    # Shuffled rows also fall back, but into pieces that are single points or do not overlap.
    overlapping = all(len(p) > 2 and stamps[p[0]] < first[-1] and stamps[p[-1]] > first[0] for p in pieces)
    if len(pieces) > 1 and overlapping and stamped[rows].all():
        yield from pieces
        return
    _, counts = np.unique(own, return_counts=True)
    if len(counts) > 1 and counts.min() == counts.max() > 1:
        # Every stamp repeats as often as the others: replications that were sorted by the index.
        ordered = rows[np.argsort(own, kind="stable")]
        yield from ordered.reshape(len(counts), -1).T
        return
    yield rows

"""The runs of a response that is a curve, from a long table or a campaign's folder."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from dfk_core.curves.curve import as_index
from dfk_core.curves.tables import RUN_LABELS, curve_columns, runs_table
from dfk_core.errors import InputError, suggest
from dfk_core.run_columns import BOOKKEEPING
from dfk_core.tables import ReadOptions, Table, column_key, read_table
from dfk_core.tables.dates import DateError, parse_dates
from flows.frames import TableLike, as_table
from flows.store.parts import read_runs


def campaign_curves(folder: Path) -> pd.DataFrame:
    """A campaign's runs table, with its curves."""
    parts = [read_runs(path) for path in sorted(folder.glob("runs/[0-9]*.parquet"))]
    if not parts or any(part is None for part in parts):
        raise InputError(f"Cannot read the curves in {folder}. Run the campaign again to restore them.")
    return pd.concat(parts, ignore_index=True)


def table_curves(
    data: TableLike,
    response: str,
    index: str,
    factors: list[str],
    categorical: list[str],
    read: ReadOptions | None,
) -> Table:
    """A long table as one row for each run, with its factors and its curve."""
    if column_key(index) in map(column_key, [response, *factors, *categorical]):
        raise InputError(f"'{index}' is the index, so it cannot be the response or a factor too.")
    if isinstance(data, str | Path):
        labels = [name for name in (*RUN_LABELS, "status") if name not in (index, response, *factors)]
        columns = [*factors, *labels] if factors else None
        optional = [name for name in labels if name not in categorical]
        table = read_table(
            data, columns, numeric=[response], text=categorical, optional=optional, options=read, index=index
        )
    else:
        table = as_table(data, numeric=[response], text=categorical)
        table = replace(table, frame=with_stamps(table.frame, index, read))
    table = table if "status" in factors else table.succeeded()
    names = (
        list(dict.fromkeys([*factors, *categorical])) if factors else _steady_columns(table, response, index)
    )
    for name in names:
        if name not in table.frame:
            raise InputError(f"{table.path} has no column '{name}'. {suggest(name, table.frame)}")
    table = table.ignoring_gaps(set(table.frame) - {*names, index}).complete([*names, index, response])
    runs = runs_table(table.frame, names, index, [response])
    if not curve_columns(runs):
        raise InputError(
            f"{table.path}: '{response}' does not change along '{index}' in any run. Leave out --index."
        )
    return replace(table, frame=runs[[*names, response]].rename_axis("run"))


def with_stamps(frame: pd.DataFrame, index: str, read: ReadOptions | None) -> pd.DataFrame:
    """A DataFrame whose index column, of numbers, dates or their text, holds what a file's would."""
    if index not in frame:
        raise InputError(f"The table has no column '{index}'. {suggest(index, frame.columns)}")
    cells = frame[index].dropna()
    try:
        stamps = as_index(cells.to_numpy())
    except InputError:
        try:
            stamps = parse_dates(cells.astype(str).tolist(), read.date_order if read else None).values
        except DateError as error:
            raise InputError(f"In '{index}', {cells.iloc[error.position]!r} {error}") from None
    return frame.assign(**{index: pd.Series(stamps, index=cells.index)})


def _steady_columns(table: Table, response: str, index: str) -> list[str]:
    """The columns that can be factors: those that keep their value throughout each run."""
    frame = table.frame
    labels = [name for name in RUN_LABELS if name in frame and name not in (index, response)]
    records = BOOKKEEPING if "run_id" in labels else ("status",)
    others = [name for name in frame if name not in (index, response, *labels, *records)]
    if {"run_id", "run"} & set(labels):
        runs = frame.groupby(labels, dropna=False).ngroup().to_numpy()
    else:
        stamps = frame[index].to_numpy()
        runs = np.cumsum(np.append(False, stamps[1:] < stamps[:-1]))
    steady = [name for name in others if frame[name].groupby(runs).nunique().max() == 1]
    if not any(frame[name].nunique() > 1 for name in steady):
        raise InputError(
            f"{table.path}: no column keeps one value through a run and differs between runs. "
            "Name the factors with --factors."
        )
    return steady

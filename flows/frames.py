"""Tables that come as a file or as a DataFrame, and the warnings that a function of the API gives."""

import inspect
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError, suggest
from dfk_core.tables import ReadOptions, Table, column_key, read_table
from dfk_core.tables.factors import read_points

TableLike: TypeAlias = pd.DataFrame | Mapping[str, Any] | str | Path
"""A DataFrame, a dict of columns, or the path of a file that `read_table` reads."""


def is_path(data: object) -> bool:
    return isinstance(data, str | Path)


def as_table(
    data: TableLike,
    columns: Iterable[str] | None = None,
    *,
    numeric: Sequence[str] = (),
    text: Sequence[str] = (),
    optional: Sequence[str] = (),
    options: ReadOptions | None = None,
) -> Table:
    """`read_table` for a path. A DataFrame is held to the same rules, and indexed by position from 0."""
    if isinstance(data, str | Path):
        return read_table(data, columns, numeric=numeric, text=text, optional=optional, options=options)
    frame = as_frame(data).reset_index(drop=True).rename_axis("row")
    wanted = list(dict.fromkeys([*(columns or ()), *numeric, *text]))
    spelt = {column_key(name): name for name in wanted if name not in frame}
    frame = frame.rename(columns=lambda name: spelt.get(column_key(name), name))
    if frame.columns.has_duplicates:
        raise InputError(f"The table has two columns named '{frame.columns[frame.columns.duplicated()][0]}'.")
    for name in wanted:
        if name not in frame and name not in optional:
            raise InputError(f"The table has no column '{name}'. {suggest(name, frame.columns)}")
    if columns is not None:
        frame = frame[[name for name in wanted if name in frame]].copy()
    for name in frame:
        if name in text:
            frame[name] = frame[name].map(_label, na_action="ignore").astype(object)
        elif name in numeric or frame[name].dtype.kind in "fiu":
            frame[name] = _numbers(frame[name], finite=name in numeric)
    return Table(frame, (), Path("the table"))


def as_points_table(
    data: TableLike, space: FactorSpace, options: ReadOptions | None, optional: Sequence[str] = ()
) -> Table:
    """A table with a column for each factor but the `optional` ones. Other columns stay as they are."""
    if isinstance(data, str | Path):
        return read_points(Path(data), space, options or ReadOptions(), optional=optional)
    frame = as_frame(data)
    categories = [factor for factor in space.factors if factor.categorical]
    numeric = [factor.name for factor in space.factors if not factor.categorical]
    table = as_table(frame, numeric=numeric, text=[factor.name for factor in categories], optional=optional)
    columns = {
        name: frame[name].set_axis(table.frame.index) for name in table.frame if name not in space.names
    }
    for factor in categories:
        if factor.name in table.frame:
            columns[factor.name] = table.frame[factor.name].map(factor.spelling, na_action="ignore")
    return replace(table, frame=table.frame.assign(**columns))


def as_frame(data: pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
    """A DataFrame with text for column names. A dict of single values is one row."""
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(data, index=None if any(np.ndim(v) for v in data.values()) else [0])
        except ValueError as error:
            raise InputError(f"The columns do not make a table: {error}.") from error
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"Give a DataFrame, a dict of columns or a file's path, not {type(data).__name__}.")
    if data.empty:
        raise InputError("The table is empty.")
    return data.rename(columns=str)


def names_in(given: str | Iterable[str] | None) -> list[str]:
    """One name or several, without repeats."""
    return [given] if isinstance(given, str) else list(dict.fromkeys(() if given is None else given))


def give_warnings(notes: Iterable[str], category: type[Warning] = UserWarning) -> None:
    """Issue each note as a warning that points at the user's line, and not at one in this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_back and Path(frame.f_code.co_filename).is_relative_to(Path(__file__).parent):
        level, frame = level + 1, frame.f_back
    for note in notes:
        warnings.warn(note, category, stacklevel=level)


def _label(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _numbers(column: pd.Series, finite: bool) -> pd.Series:
    values = pd.to_numeric(column, errors="coerce").astype(float)
    unfit = column.notna() & (values.isna() | (np.isinf(values) & finite)) | (column.dtype.kind in "mM")
    if unfit.any():
        row = unfit.idxmax()
        raise InputError(f"'{column.name}' must hold numbers, but row {row} of the table has {column[row]}.")
    return values

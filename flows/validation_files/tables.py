"""What has been read for a verdict, and the checks that two files and one table of pairs share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from dfk_core.errors import InputError
from dfk_core.run_columns import SHARED_NOISE
from dfk_core.tables import ReadOptions, Table, column_key, read_table
from dfk_core.words import listed


@dataclass(frozen=True)
class Columns:
    """The roles that the user gave to columns. `factors` is None if they are to be inferred."""

    responses: Sequence[str]
    factors: Sequence[str] | None = None
    index: str | None = None
    group: str | None = None
    parameters: Sequence[str] = ()
    """Inputs that only the runs have, which a calibration is to find."""


@dataclass(frozen=True, eq=False)
class ValidationTables:
    """`notes` say what was inferred, and `warnings` what the reader skipped or doubted."""

    observed: pd.DataFrame
    simulated: pd.DataFrame
    responses: list[str]
    factors: list[str]
    index: str | None
    sources: dict[str, Path]
    notes: list[str]
    warnings: list[str]


def read_side(path: Path, columns: Columns, options: ReadOptions, *, measured: Sequence[str] = ()) -> Table:
    """One file, with the columns that `validate` knows by name spelled as it spells them.

    `measured` are the responses that hold measurements. Only these may be censored, and only a file that
    has them needs the group.
    """
    named = [*columns.responses, *(columns.factors or [])]
    if measured and columns.group:
        named.append(columns.group)
    if not measured:
        named += columns.parameters
    taken = {column_key(name) for name in (*named, columns.index or "")}
    known = [name for name in ("status", "run_id", "replication", *SHARED_NOISE) if name not in taken]
    wanted: dict[str, Any] = {
        "numeric": columns.responses,
        "optional": known,
        "options": options,
        "index": columns.index,
        "censored": measured,
    }
    try:
        # The other columns may be factors, or may show that rows share an error.
        return read_table(path, required=named, **wanted)
    except InputError:
        if columns.factors is None:
            raise
        return read_table(path, named, **wanted)


def reader_warnings(tables: Iterable[Table], used: Iterable[str | None], options: ReadOptions) -> list[str]:
    """The readers' notes, but for those on the cells of columns that play no part."""
    tables = list(tables)
    needed = {*used, *SHARED_NOISE}
    warnings = [note for table in tables for note in table.ignoring(set(table.frame) - needed).notes]
    found = {name for table in tables for name in table.renamed}
    if unused := [f"'{name}'" for name in options.columns or {} if name not in found]:
        warnings.append(f"--column names {listed(unused)}, which no table has, so that was not renamed.")
    return warnings


def spelled_like(table: Table, names: Iterable[str]) -> Table:
    """With its columns spelled as in `names`, where they differ only in case or spaces."""
    names = list(names)
    wanted = {column_key(name): name for name in names if name not in table.frame}
    alike = [name for name in table.frame if name not in names and column_key(name) in wanted]
    renames = {name: wanted.pop(column_key(name)) for name in alike if column_key(name) in wanted}
    mixed = {renames.get(name, name): sentence for name, sentence in table.mixed.items()}
    return replace(table, frame=table.frame.rename(columns=renames), mixed=mixed)


def refuse_unfit(tables: Iterable[Table], names: Sequence[str]) -> None:
    """A factor with a stray word among its numbers would otherwise pass for a list of categories."""
    for table in tables:
        for name in names:
            if name in table.mixed:
                raise InputError(table.mixed[name])

"""Tables of runs and of measurements, read with the factors of a campaign."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError, suggest
from dfk_core.run_columns import SHARED_NOISE, failed_rows
from dfk_core.tables import Table, column_key, read_table
from dfk_core.tables.factors import read_points
from simulators.spec import ReadSpec


def read_runs(
    path: Path,
    space: FactorSpace,
    numbers: Sequence[str],
    read: ReadSpec,
    optional: Sequence[str] = (),
    labels: Sequence[str] = (),
    index: str | None = None,
    censored: Sequence[str] = (),
) -> Table:
    """A table of factors and numbers, each factor's values as a simulator would be given them.

    `labels` are text columns that are read if they are there. Rows marked as failed are left out.
    `index` and `censored` are as for `read_table`.
    """
    taken = {column_key(name) for name in (*space.names, *numbers)}
    labels = [name for name in (*labels, "status") if name not in taken]
    options = read.options()
    table = read_points(
        path,
        space,
        options,
        numeric=numbers,
        text=labels,
        optional=[*optional, *labels],
        keep_others=False,
        index=index,
        censored=censored,
    )
    if "status" in labels and (failed := failed_rows(table.frame)).any():
        note = f"{path}: left out {failed.sum()} of {len(failed)} rows, which are marked as failed."
        if failed.all():
            raise InputError(f"{path}: every row is marked as failed in the column 'status'.")
        table = replace(table, frame=table.frame[~failed], notes=(*table.notes, note))
    table = table.complete(space.names)
    frame = table.frame.copy()
    for factor in space.factors:
        values = {}
        for line, cell in frame[factor.name].drop_duplicates().items():
            try:
                values[cell] = factor_value(factor, cell)
            except ValueError as error:
                raise InputError(f"{path}, {frame.index.name} {line}: {error}") from None
        frame[factor.name] = [values[cell] for cell in frame[factor.name].tolist()]
    return replace(table, frame=frame)


def read_finished_runs(
    path: Path, space: FactorSpace, responses: Sequence[str], read: ReadSpec, index: str | None
) -> Table:
    """A `table` simulator's runs, one a row. With an index, the file has a row for each stamp of each run."""
    if index is None:
        return read_runs(path, space, responses, read, labels=SHARED_NOISE).complete(responses)
    from dfk_core.curves.tables import RUN_LABELS, runs_table

    table = read_runs(path, space, responses, read, labels=RUN_LABELS, index=index)
    runs = runs_table(table.frame, space.names, index, responses)
    whole = runs.dropna(subset=list(responses))
    if whole.empty:
        raise InputError(f"{path} has no run with values for every response.")
    note = f"{path}: left out {len(runs) - len(whole)} of {len(runs)} runs, which lack a response."
    return replace(table, frame=whole, notes=(*table.notes, note) if len(whole) < len(runs) else table.notes)


def read_history(
    path: Path, names: Sequence[str], index: str | None, read: ReadSpec, optional: Sequence[str] = ()
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The columns of one run's table as arrays, the index among them, and the reader's warnings."""
    table = read_table(
        path,
        names,
        numeric=names,
        optional=optional,
        options=read.options(),
        summaries=not index,
        index=index,
    )
    return {str(name): column.to_numpy() for name, column in table.frame.items()}, table.notes


def factor_value(factor: Factor, cell: Any) -> Any:
    levels = factor.levels or ()
    if factor.categorical:
        alike = [level for level in levels if str(level) == factor.spelling(str(cell))]
        if not alike:
            raise ValueError(f"'{cell}' is not a level of '{factor.name}'. {suggest(cell, levels)}")
        return alike[0]
    if factor.log and cell <= 0:
        raise ValueError(f"'{factor.name}' has a log scale, so it cannot be {cell:g}.")
    if factor.integer or (levels and np.array(levels).dtype.kind == "i"):
        if cell % 1 or abs(cell) >= 2**63:
            raise ValueError(f"'{factor.name}' takes whole numbers, so it cannot be {cell:g}.")
        return int(cell)
    return float(cell)

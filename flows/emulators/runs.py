"""The runs that an emulator is fitted to, from a table or a campaign's folder."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from dfk_core.design.failing import FailingRegion, find_failing_region
from dfk_core.design.space import MAX_FACTORS, FactorSpace
from dfk_core.errors import InputError
from dfk_core.kriging.what_if import factor_named
from dfk_core.run_columns import BOOKKEEPING, SHARED_NOISE, failed_rows
from dfk_core.tables import ReadOptions, Table, column_key
from dfk_core.tables.table import places
from flows.emulators.curve_runs import campaign_curves, table_curves
from flows.emulators.load import load_emulators
from flows.frames import TableLike, as_table


@dataclass(frozen=True)
class Runs:
    """The good runs, their factors, where others failed, and what the user should be told."""

    frame: pd.DataFrame
    space: FactorSpace
    failing: FailingRegion | None
    notes: list[str]
    index: str | None = None
    """The index's name, if the response's cells are curves."""


def read_runs(
    data: TableLike,
    response: str,
    factors: list[str],
    categorical: list[str],
    read: ReadOptions | None,
    index: str | None = None,
) -> Runs:
    if isinstance(data, str | Path) and any(
        Path(data, n).is_file() for n in ("result.json", "campaign.yaml")
    ):
        return _campaign_runs(Path(data), response, factors, categorical)
    if index:
        return _curve_runs(table_curves(data, response, index, factors, categorical, read), response, index)
    return _table_runs(data, response, factors, categorical, read)


def bookkeeping(columns: list[str]) -> list[str]:
    """Those columns of a table of runs that only record the run, and are no factors unless named as such."""
    keys = {name: column_key(name) for name in columns}
    records = {"replication", *SHARED_NOISE, *(BOOKKEEPING if "run_id" in keys.values() else ())}
    return [name for name, key in keys.items() if key in records]


def _campaign_runs(folder: Path, response: str, factors: list[str], categorical: list[str]) -> Runs:
    if categorical:
        raise InputError("A campaign's file says which factors are categories, so leave out --categorical.")
    emulator = load_emulators(folder, response)[0]
    whole = emulator.space
    index = getattr(emulator, "index", None)
    names = factors or whole.names
    constraints = tuple(c for c in whole.constraints if set(c.names) <= set(names))
    space = FactorSpace(tuple(factor_named(whole, name) for name in names), constraints)
    try:
        columns = [*names, response, "purpose", "status"]
        runs = campaign_curves(folder) if index else pd.read_parquet(folder / "runs", columns=columns)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {folder / 'runs'}. Run the campaign again to restore it.") from error
    runs = runs[runs["purpose"] == "design"]
    failed = runs["status"] != "ok"
    return Runs(runs[~failed], space, find_failing_region(space, runs, failed), [], index)


def _curve_runs(table: Table, response: str, index: str) -> Runs:
    names = [name for name in table.frame if name != response and table.frame[name].nunique() > 1]
    if not 0 < len(names) <= MAX_FACTORS:
        raise InputError(f"{table.path} has {len(names)} factors that vary; 1 to {MAX_FACTORS} are needed.")
    for name in names:
        if name in table.mixed:
            raise InputError(table.mixed[name])
        _check_factor(table, name)
    return Runs(table.frame, FactorSpace.spanning(table.frame[names]), None, list(table.notes), index)


def _table_runs(
    data: TableLike, response: str, factors: list[str], categorical: list[str], read: ReadOptions | None
) -> Runs:
    if column_key(response) in map(column_key, [*factors, *categorical]):
        raise InputError(f"'{response}' is the response, so it cannot be a factor too.")
    factors = list(dict.fromkeys([*factors, *categorical])) if factors else []
    status = [] if "status" in map(column_key, [*factors, *categorical, response]) else ["status"]
    columns = [*factors, response, *status] if factors else None
    table = as_table(data, columns, numeric=[response], text=categorical, optional=status, options=read)
    failures = table.frame[failed_rows(table.frame) & bool(status)]
    if len(failures):
        good = table.succeeded()
        table = replace(good, frame=good.frame.drop(columns=status))
    names, notes = (factors, []) if factors else _likely_factors(table, response, categorical)
    if not 0 < len(names) <= MAX_FACTORS:
        raise InputError(
            f"{table.path} has {len(names)} factors beside '{response}'; 1 to {MAX_FACTORS} are needed."
        )
    for name in names:
        if name in table.mixed:
            raise InputError(table.mixed[name])
    table = table.ignoring_gaps(set(table.frame) - {*names, response}).complete([*names, response])
    for name in names:
        _check_factor(table, name)
        if not factors and len(names) > 1 and _numbers_the_rows(table.frame[name]):
            notes.append(
                f"{table.path}: '{name}' counts the rows. "
                "If it is no factor, name the factors with --factors."
            )
    space = FactorSpace.spanning(table.frame[names])
    return Runs(table.frame, space, _failing_region(space, table.frame, failures), [*notes, *table.notes])


def _likely_factors(table: Table, response: str, categorical: list[str]) -> tuple[list[str], list[str]]:
    """The columns that can be factors, and notes of those that were left out."""
    names = [str(name) for name in table.frame if name != response]
    notes = []
    if records := [name for name in bookkeeping(names) if name not in categorical]:
        notes.append(
            f"{table.path}: left out {', '.join(map(repr, records))}. To use one, name it in --factors."
        )
        names = [name for name in names if name not in records]
    # A remark that is the same in every row explains nothing, and `dfk predict` would ask for it.
    idle = [name for name in names if table.frame[name].nunique() < 2 and name not in table.mixed]
    if idle and len(idle) < len(names):
        notes.append(f"{table.path}: left out {', '.join(map(repr, idle))}, with no two values that differ.")
        names = [name for name in names if name not in idle]
    return names, notes


def _check_factor(table: Table, name: str) -> None:
    column = table.frame[name]
    if column.dtype.kind == "f" and (lines := column.index[column.abs() == math.inf].tolist()):
        where = places(str(column.index.name), lines)
        raise InputError(f"{table.path}, {where}: '{name}' is infinite. Correct it, or leave the cell empty.")
    if column.dtype.kind not in "fiub" and len(column) > 2 and column.is_unique:
        raise InputError(
            f"{table.path}: '{name}' has a different text in every row, so it cannot be a factor. "
            "Name the factors with --factors."
        )


def _numbers_the_rows(column: pd.Series) -> bool:
    counts = column.dtype.kind == "f" and len(column) > 4 and column.iloc[0] in (0, 1)
    return counts and bool(column.diff().iloc[1:].eq(1).all())


def _failing_region(space: FactorSpace, good: pd.DataFrame, failures: pd.DataFrame) -> FailingRegion | None:
    failures = failures[space.names].dropna()
    for factor in space.factors:
        values = failures[factor.name]
        failures = failures[
            values.astype(str).isin(factor.levels) if factor.levels else values.abs() < math.inf
        ]
    runs = pd.concat([good[space.names], failures])
    return find_failing_region(space, runs, [False] * len(good) + [True] * len(failures))

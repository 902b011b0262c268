"""Measurements in one file and runs in another: reading both, and finding the index and the factors."""

from dataclasses import replace
from pathlib import Path

from dfk_core.curves.tables import RUN_LABELS
from dfk_core.errors import InputError
from dfk_core.run_columns import BOOKKEEPING, SHARED_NOISE
from dfk_core.tables import ReadOptions, Table
from dfk_core.tables.curve_columns import is_time, runs_along
from dfk_core.tables.index import time_kind, with_excel_dates, with_index
from dfk_core.tables.options import option
from dfk_core.validation.factors import infer_factors
from dfk_core.validation.histories.dated import find_dated_record
from dfk_core.validation.histories.factors import infer_curve_factors
from dfk_core.words import listed
from flows.validation_files.tables import (
    Columns,
    ValidationTables,
    read_side,
    reader_warnings,
    refuse_unfit,
    spelled_like,
)

Sides = tuple[Table, Table]
"""The measurements, and the runs."""


def read_two_files(
    observed: Path, simulated: Path, columns: Columns, options: ReadOptions
) -> ValidationTables:
    """Read both files. Unless the factors are named, a shared date or time becomes the index."""
    if observed.exists() and simulated.exists() and observed.samefile(simulated):
        raise InputError(
            f"{observed} is given as both the observed and the simulated table, and a table always agrees "
            "with itself. If it holds both, give --pairs FILE --measured COLUMN --predicted COLUMN."
        )
    measured = read_side(observed, columns, options, measured=columns.responses)
    sides = measured, spelled_like(read_side(simulated, columns, options), measured.frame)
    index = columns.index
    notes: list[str] = []
    if index is not None:
        sides = _on_one_axis(sides, index, options)
    elif columns.factors is None:
        sides, index = _find_index(sides, columns, options)
        if index is not None:
            notes.append(f"Index: {index}. If it is a setting, name the factors with --factor.")
    if columns.factors is None:
        factors, doubts = _find_factors(sides, columns, index)
        notes.append(f"Factors: {', '.join(factors) or 'none'}.")
    else:
        factors = [name for name in columns.factors if name != index]
        doubts = _unused_time(sides, columns) if index is None and factors else []
        times = [name for name in factors if any(is_time(side.frame[name]) for side in sides)]
        for name in times:
            sides = _as_labels(sides, name, options)
        if index is None and (record := find_dated_record(sides[0].frame, sides[1].frame, factors)):
            index = record.index
            factors.remove(index)
            sides = replace(sides[0], frame=record.observed), replace(sides[1], frame=record.simulated)
            doubts.append(record.warning)
        doubts += [_TIME_AS_FACTOR.format(name=name) for name in times if name != index]
    refuse_unfit(sides, [*factors, *columns.parameters])
    _refuse_unrelated(sides, factors)
    if index is not None:  # The verdict on curves says which rows it leaves out.
        sides = sides[0].ignoring_gaps(columns.responses), sides[1].ignoring_gaps(columns.responses)
    used = [*factors, *columns.parameters, *columns.responses, index, columns.group]
    return ValidationTables(
        observed=sides[0].frame,
        simulated=sides[1].frame,
        responses=list(columns.responses),
        factors=factors,
        index=index,
        sources={"Observed": observed, "Simulated": simulated},
        notes=notes,
        warnings=[*reader_warnings(sides, used, options), *doubts],
    )


_TIME_AS_FACTOR = (
    "'{name}' is a date or a time, but is named as a plain factor, so the errors of neighbouring readings "
    "count as independent. In a record they seldom are, and a right model can then be called invalid. For a "
    "record, give --index '{name}' instead."
)


def _shared(sides: Sides, columns: Columns) -> list[str]:
    """The columns that have values in both tables and no other role."""
    measured, computed = (side.frame for side in sides)
    records = BOOKKEEPING if "run_id" in computed else ("replication",)
    taken = {*columns.responses, columns.group, *columns.parameters, *records, *SHARED_NOISE}
    names = [name for name in measured if name in computed and name not in taken]
    return [name for name in names if measured[name].notna().any() and computed[name].notna().any()]


def _find_index(sides: Sides, columns: Columns, options: ReadOptions) -> tuple[Sides, str | None]:
    """The first shared date, or else time, along which the tables hold curves."""
    times = [name for name in _shared(sides, columns) if any(is_time(side.frame[name]) for side in sides)]
    for name in sorted(times, key=lambda name: time_kind(sides[0].frame[name]) != "date"):
        indexed = _on_one_axis(sides, name, options)
        others = [other for other in _shared(indexed, columns) if other != name]
        if runs_along(indexed[0].frame, indexed[1].frame, name, others):
            return indexed, name
    return sides, None


def _on_one_axis(sides: Sides, name: str, options: ReadOptions) -> Sides:
    """Both tables with `name` as dates, or both with it as numbers."""
    both = [with_index(side, name, options) for side in sides]
    for this, other in ((0, 1), (1, 0)):
        if both[other].frame[name].dtype.kind != "M":
            continue
        if both[this].frame[name].dtype.kind != "M":
            both[this] = with_excel_dates(both[this], name, both[other].frame[name], options)
        if both[this].frame[name].dtype.kind != "M":
            raise InputError(
                f"'{name}' holds dates in {both[other].path}, but numbers or times of day in "
                f"{both[this].path}. Give it in the same way in both."
            )
        if both[other].in_utc and not both[this].in_utc:
            note = (
                f"{both[this].path}: the times in '{name}' have no time zone, unlike those in "
                f"{both[other].path}, and were taken as UTC. If they are local, give "
                f"{option('time_zone', 'NAME')}."
            )
            both[this] = replace(both[this], notes=(*both[this].notes, note))
    return both[0], both[1]


def _find_factors(sides: Sides, columns: Columns, index: str | None) -> tuple[list[str], list[str]]:
    """The factors, and warnings where the shared columns may not be those."""
    measured, computed = (side.frame for side in sides)
    shared = [name for name in _shared(sides, columns) if name != index]
    if index is None:
        # Dates that are no index say when a test or a run was done.
        left_out = [name for name in shared if time_kind(measured[name]) == "date"]
        exclude = [*left_out, *columns.parameters, *filter(None, [columns.group])]
        factors, doubts = infer_factors(measured, computed, list(columns.responses), exclude=exclude)
        why = "they hold the dates of separate tests and runs"
    else:
        factors = infer_curve_factors(measured, computed, index, [*columns.responses, columns.group])
        left_out = [name for name in shared if name not in (*factors, *RUN_LABELS)]
        doubts = []
        why = f"they change along {index}, as outputs do"
    if left_out:
        names = listed(f"'{name}'" for name in left_out)
        doubts.append(
            f"These columns are in both tables but were not taken as factors, since {why}: {names}. "
            "If that is wrong, name the factors with --factor."
        )
    return factors, doubts


def _unused_time(sides: Sides, columns: Columns) -> list[str]:
    return [
        f"'{name}' is in both tables but is ignored, since the factors were named. If the responses are "
        f"curves along it, give --index '{name}'."
        for name in _shared(sides, columns)
        if name not in (columns.factors or ()) and is_time(sides[1].frame[name])
    ][:1]


def _as_labels(sides: Sides, name: str, options: ReadOptions) -> Sides:
    """Dates that serve as categories, in one spelling, so that midnight matches the plain date."""
    if not all(
        time_kind(side.frame[name]) == "date" and side.frame[name].dtype.kind == "O" for side in sides
    ):
        return sides
    labelled = []
    for side in sides:
        try:
            alone = with_index(replace(side, frame=side.frame[[name]]), name, options)
        except InputError:  # As categories they need not be understood, only spelled alike.
            return sides
        labels = alone.frame[name].map(lambda stamp: str(stamp).removesuffix(" 00:00:00"), na_action="ignore")
        labelled.append(replace(side, frame=side.frame.assign(**{name: labels}), notes=alone.notes))
    return labelled[0], labelled[1]


def _refuse_unrelated(sides: Sides, factors: list[str]) -> None:
    for name in factors:
        texts = [set(side.frame[name].dropna()) for side in sides if side.frame[name].dtype.kind == "O"]
        if len(texts) == 2 and not texts[0] & texts[1]:
            raise InputError(
                f"The column '{name}' has no value in common between {sides[0].path} and {sides[1].path}. "
                "If it is not a factor, name the factors with --factor."
            )

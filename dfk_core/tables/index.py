"""The column that a curve runs along: numbers, dates, or times of day."""

import re
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from dfk_core.errors import InputError
from dfk_core.tables.dates import DateError, Stamps, is_date, parse_dates, seconds
from dfk_core.tables.options import ReadOptions, option
from dfk_core.tables.table import Table, quoted

_SAMPLE = 20
_NAMES_A_DATE = re.compile(r"dat[eau]|day|time|stamp|fecha|ymd|yyyy", re.IGNORECASE)
_NAMES_A_DAY = re.compile(r"(?<![a-z])(?:date|datum|fecha|timestamp)", re.IGNORECASE)
# Under such a name, numbers in this range are Excel's counts of days, for the years 1982 to 2050.
_EXCEL_RECENT = (30_000, 55_000)
# Day 0 of Excel's dates, for those after February 1900.
_EXCEL_ORIGIN = pd.Timestamp("1899-12-30").as_unit("ns")


def time_kind(column: pd.Series) -> Literal["date", "clock"] | None:
    """Whether most of a column's first cells are dates, or times of day and durations."""
    if column.dtype.kind == "M":
        return "date"
    cells = column.iloc[: 50 * _SAMPLE].dropna().iloc[:_SAMPLE].tolist()
    if column.dtype.kind in "fiu":
        # 20240731 is a date only under a name that says so.
        named = _NAMES_A_DATE.search(str(column.name))
        compact = cells and all(cell % 1 == 0 and is_date(f"{cell:.0f} ") for cell in cells)
        return "date" if named and compact else None
    if 2 * sum(is_date(str(cell)) for cell in cells) > len(cells):
        return "date"
    return "clock" if 2 * sum(seconds(str(cell)) is not None for cell in cells) > len(cells) else None


def with_index(table: Table, name: str, options: ReadOptions) -> Table:
    """The table with the column `name` as numbers, or as datetime64[ns]. Times of day become seconds.

    A date and a time of day in neighbouring columns are joined under `name`.
    """
    kind = time_kind(table.frame[name])
    if table.frame[name].dtype.kind == "M":
        return table
    if kind is None and table.frame[name].dtype.kind in "fiu":
        serial = _NAMES_A_DAY.search(name) and table.frame[name].dropna().between(*_EXCEL_RECENT).all()
        return _from_excel(table, name, options) if serial and table.frame[name].count() else table
    if kind is None and name in table.mixed:
        raise InputError(table.mixed[name])
    if other := other_half(table.frame, name):
        day, clock = (name, other) if kind == "date" else (other, name)
        joined = _texts(table.frame[day]) + " " + _texts(table.frame[clock])
        frame = table.frame.drop(columns=other).assign(**{name: joined})
        note = f"{table.path}: read '{day}' and '{clock}' together, as one date and time."
        table = replace(table, frame=frame, notes=(*table.notes, note))
        kind = "date"
    return _dated(table, name, kind, options)


def _dated(table: Table, name: str, kind: str | None, options: ReadOptions) -> Table:
    cells = _texts(table.frame[name].dropna())
    try:
        if kind == "clock":
            return _with_seconds(table, name, cells)
        return _with_dates(table, name, cells, options)
    except DateError as error:
        place = f"{table.path}, {cells.index.name} {cells.index[error.position]}"
        raise InputError(
            f"{place}: {quoted(cells.iloc[error.position])} in column '{name}' {error}"
        ) from None


def with_excel_dates(table: Table, name: str, like: pd.Series, options: ReadOptions) -> Table:
    """Numbers in `name` as Excel's count of days, if they then overlap the dates `like`; else no change."""
    days = table.frame[name]
    first, last = (
        stamp.to_julian_date() - _EXCEL_ORIGIN.to_julian_date() for stamp in (like.min(), like.max())
    )
    if days.max() < first or days.min() > last or not 60 < days.min() <= days.max() < 100_000:
        return table
    return _from_excel(table, name, options)


def _from_excel(table: Table, name: str, options: ReadOptions) -> Table:
    days = table.frame[name]
    # Ten digits, as a CSV file from Excel has, hold the time to the nearest second.
    stamps = _EXCEL_ORIGIN + pd.to_timedelta((days * 86_400).round(), unit="s")
    note = f"{table.path}: read the numbers in '{name}' as Excel's dates, from {stamps.min()}."
    texts = stamps.dt.strftime("%Y-%m-%d %H:%M:%S")
    table = replace(table, frame=table.frame.assign(**{name: texts}), notes=(*table.notes, note))
    return _dated(table, name, "date", options)


def _texts(column: pd.Series) -> pd.Series:
    return column.map("{:.0f}".format, na_action="ignore") if column.dtype.kind in "fiu" else column


def other_half(frame: pd.DataFrame, name: str) -> str | None:
    """The time of day just right of a column of plain dates, or those dates just left of the time."""
    columns = list(frame)
    kind = time_kind(frame[name])
    start = columns.index(name) - (kind == "clock")
    if not 0 <= start < len(columns) - 1:
        return None
    day, clock = columns[start : start + 2]
    if (time_kind(frame[day]), time_kind(frame[clock])) != ("date", "clock"):
        return None
    # A duration, such as the day's hours of sunshine, is no part of the date.
    if not (frame[day].duplicated().any() or re.search("time|zeit|h[eo]u?r", clock, re.IGNORECASE)):
        return None
    if frame[day].iloc[:_SAMPLE].astype(str).str.contains(":").any():
        return None
    return clock if kind == "date" else day


def _with_seconds(table: Table, name: str, cells: pd.Series) -> Table:
    values = pd.Series([seconds(cell) for cell in cells], cells.index, dtype=float)
    if values.isna().any():
        raise DateError(int(np.argmax(values.isna())), "is not a time. Write it as in 14:30:05.")
    notes = [
        f"{table.path}: read the times in '{name}' as seconds, so {cells.iloc[-1]} is {values.iloc[-1]:g}."
    ]
    if (falls := values.diff() < -12 * 3600).any():
        notes.append(
            f"{table.path}: '{name}' falls by over 12 hours on {cells.index.name} {falls.idxmax()}. If the "
            "record passes midnight there, add the date."
        )
    return replace(table, frame=table.frame.assign(**{name: values}), notes=(*table.notes, *notes))


def _with_dates(table: Table, name: str, cells: pd.Series, options: ReadOptions) -> Table:
    stamps = parse_dates(cells, options.date_order)
    notes = [f"{table.path}: '{name}' {stamps.note}"] if stamps.note else []
    values = stamps.values
    if options.time_zone:
        values = _in_utc(stamps, options.time_zone)
    elif stamps.zoned.any() and not stamps.zoned.all():
        notes.append(
            f"{table.path}: only some of the times in '{name}' have a time zone, and the others were taken "
            f"as UTC. If they are local, give {option('time_zone', 'NAME')}."
        )
    return replace(
        table,
        frame=table.frame.assign(**{name: pd.Series(values, cells.index)}),
        notes=(*table.notes, *notes),
        in_utc=bool(options.time_zone or stamps.zoned.any()),
    )


def _in_utc(stamps: Stamps, zone: str) -> np.ndarray:
    """In the hour that autumn repeats, a time is summer time until the record has reached it once."""
    local = pd.DatetimeIndex(stamps.values[~stamps.zoned])
    summer, winter = (
        local.tz_localize(zone, ambiguous=np.full(len(local), is_summer), nonexistent="NaT").tz_convert(None)
        for is_summer in (True, False)
    )
    if summer.hasnans:
        position = np.flatnonzero(~stamps.zoned)[np.argmax(summer.isna())]
        raise DateError(
            int(position),
            f"does not exist in {zone}, where the clocks went forward. If the logger kept standard time all "
            f"year, give its offset, as in {option('time_zone', '+01:00')}.",
        )
    utc = summer.to_numpy(copy=True)
    for row in np.flatnonzero(summer != winter):
        if row and utc[row] <= utc[row - 1] < winter[row]:
            utc[row] = winter[row]
    values = stamps.values.copy()
    values[~stamps.zoned] = utc
    return values

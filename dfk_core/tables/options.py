"""What a user can say about a file when the file itself leaves it open, and the reader's limits."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from zoneinfo import available_timezones

from dfk_core.errors import InputError, suggest

MAX_BYTES = 256 * 2**20
MAX_ROWS = 5_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 50_000_000

WHITESPACE = " "
_DELIMITERS = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "space": WHITESPACE,
    "whitespace": WHITESPACE,
    "pipe": "|",
}
_DECIMALS = {".": ".", ",": ",", "point": ".", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    """What a file leaves open. A field that is None is found from the file.

    Parameters
    ----------
    encoding : str, optional
        The encoding of a text file, such as "cp1251".
    delimiter : str, optional
        One character, or "comma", "semicolon", "tab", "space" or "pipe".
    decimal : {"point", "comma"}, optional
        The decimal mark.
    header_row : int, optional
        The line that holds the column names, counted from 1.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    missing : str or float, optional
        A value that stands for a gap, such as -999.
    columns : dict, optional
        New names for columns, by their names in the file. Those that the file lacks are passed over.
    names : list of str, optional
        The columns' names, used only if the file has none.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates that could be read in several.
    time_zone : str, optional
        The zone of times that name none, such as "Europe/Berlin" or "+01:00".
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    sheet: str | int | None = None
    missing: str | float | None = None
    columns: Mapping[str, str] | None = None
    names: Sequence[str] | None = None
    date_order: str | None = None
    time_zone: str | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            check_encoding(self.encoding)
        if self.delimiter is not None:
            delimiter = _DELIMITERS.get(self.delimiter.lower(), self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n\0':
                raise InputError(
                    f"The delimiter {self.delimiter!r} must be one character, or its name. "
                    + suggest(self.delimiter, ["comma", "semicolon", "tab", "space", "pipe"])
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal is not None:
            if self.decimal.lower() not in _DECIMALS:
                raise InputError(f"The decimal mark must be 'point' or 'comma', not {self.decimal!r}.")
            object.__setattr__(self, "decimal", _DECIMALS[self.decimal.lower()])
        if self.header_row is not None and self.header_row < 1:
            raise InputError(f"The header row counts from 1, so it cannot be {self.header_row}.")
        if self.names is not None:
            object.__setattr__(self, "names", _checked_names(self.names))
        for old, new in (self.columns or {}).items():
            if not (old.strip() and new.strip()):
                raise InputError(f"Cannot rename the column '{old}' to '{new}'. Give both names.")
        if self.date_order is not None:
            if self.date_order.lower() not in ("dmy", "mdy", "ymd"):
                raise InputError(f"The date order must be dmy, mdy or ymd, not {self.date_order!r}.")
            object.__setattr__(self, "date_order", self.date_order.lower())
        if self.time_zone is not None:
            _check_time_zone(self.time_zone)


def _checked_names(given: Sequence[str]) -> tuple[str, ...]:
    """An empty name skips its column. One text is split at its commas."""
    names = tuple(name.strip() for name in (given.split(",") if isinstance(given, str) else given))
    if not any(names):
        raise InputError("The list of column names is empty. Give them in the file's order, as in time,flow.")
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"The list of column names has '{repeated[0]}' twice. Give each column its own.")
    return names


def _check_time_zone(zone: str) -> None:
    if not re.fullmatch(r"UTC|[+-](0\d|1[0-4]):[0-5]\d", zone) and zone not in available_timezones():
        hint = suggest(zone, available_timezones() or ["UTC"])
        raise InputError(
            f"{zone!r} is not a known time zone. Give one such as Europe/Berlin, UTC or +01:00."
            + (f" {hint}" if hint.startswith("Did you") else "")
        )


def check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"{encoding!r} is not a known encoding. Common ones are utf-8, utf-16, cp1252 and cp1251."
        ) from None


def option(name: str, value: str) -> str:
    """How to give an option, on the command line and in a campaign file."""
    return f"--{name.replace('_', '-')} {value} (in a campaign file, read: {{{name}: {value}}})"


def check_size(source: object, rows: int, columns: int) -> None:
    sizes = {
        "rows": (rows, MAX_ROWS),
        "columns": (columns, MAX_COLUMNS),
        "cells": (rows * columns, MAX_CELLS),
    }
    for what, (size, limit) in sizes.items():
        if size > limit:
            raise InputError(f"{source} has more than {limit:,} {what}, the limit. Keep only those needed.")


def parse_renames(given: list[str] | None) -> dict[str, str] | None:
    """`ReadOptions.columns` from texts of the form OLD=NEW."""
    renames: dict[str, str] = {}
    for text in given or []:
        old, _, new = (part.strip() for part in text.rpartition("="))
        if not (old and new):
            raise InputError(
                f"--column {text} needs two names. Write it as in --column 'Voltage [V]=voltage'."
            )
        if renames.setdefault(old, new) != new:
            raise InputError(f"--column renames '{old}' twice. Give it one new name.")
    return renames or None

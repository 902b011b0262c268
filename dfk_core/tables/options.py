"""What a user can say about a file when the file itself leaves it open, and the reader's limits."""

from dataclasses import dataclass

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
    """Each field is found from the file when it is None. `header_row` counts lines from 1."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    sheet: str | int | None = None
    missing: str | float | None = None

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

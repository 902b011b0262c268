"""Writing tables whose numbers read back exactly and whose text cannot become a formula."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfk_core.errors import InputError
from dfk_core.files import replacing
from dfk_core.plain import printable
from dfk_core.tables.cells import digits, guard

SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_NEEDS_QUOTES = re.compile(r"""[\s,;|"#]""")


def check_table_path(path: str | Path) -> None:
    """Refuse a name that `write_table` would refuse. Call it before long work.

    Parameters
    ----------
    path : str or Path
        The file that is to be written.
    """
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(
            f"Cannot tell a table's format from the name {path}. End it in {', '.join(SUFFIXES)}."
        )


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write the columns, without the index, in the format of the suffix. A crash leaves the old file.

    Parameters
    ----------
    frame : DataFrame
        The table.
    path : str or Path
        The file, ending in .csv, .tsv, .xlsx or .parquet.
    """
    check_table_path(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx" and (len(frame) >= _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS):
        raise InputError(f"Cannot write {path}: the table is too large for a sheet. Use .csv or .parquet.")
    with replacing(path) as aside:
        if suffix == ".parquet":
            frame.rename(columns=str).to_parquet(aside, index=False)
        elif suffix == ".xlsx":
            _write_workbook(frame, aside)
        else:
            _write_delimited(frame, aside, "," if suffix == ".csv" else "\t")


def _rows(frame: pd.DataFrame) -> Iterator[list[Any]]:
    """The header, then the rows, as None, int, float or str."""
    yield [_plain(str(name)) for name in frame.columns]
    for row in frame.itertuples(index=False, name=None):
        values = [_plain(value) for value in row]
        # A row of empty cells would be skipped as a blank line on reading.
        yield values if any(value not in (None, "") for value in values) else ["NaN"] * len(values)


def _plain(value: Any) -> int | float | str | None:
    if isinstance(value, float | np.floating):
        return None if math.isnan(value) else float(value)
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return int(value)
    return None if value is None or value is pd.NA or value is pd.NaT else printable(str(value))


def _write_delimited(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    def field(value: int | float | str | None) -> str:
        if not isinstance(value, str):
            return "" if value is None else digits(value)
        text = guard(value)
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(delimiter.join(map(field, row)) + "\n" for row in _rows(frame))


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")

    def cell(value: int | float | str) -> Any:
        # Given a float, openpyxl keeps 16 digits of the 17 needed; given "=...", it writes a formula.
        made = WriteOnlyCell(sheet, value if isinstance(value, str) else digits(value))
        # Excel holds neither infinity nor a whole number of more than 15 digits.
        number = (
            math.isfinite(value) if isinstance(value, float) else isinstance(value, int) and abs(value) < 1e15
        )
        made.data_type = "n" if number else "s"
        if isinstance(value, str) and guard(value) != value:
            made.quotePrefix = True
        return made

    with path.open("wb") as file:
        for row in _rows(frame):
            sheet.append([None if value is None else cell(value) for value in row])
        book.save(file)

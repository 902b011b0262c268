"""Excel workbooks: choosing the sheet, and its cells as text."""

import datetime
import io
import warnings
import zipfile
from itertools import islice
from typing import Any

from dfk_core.errors import InputError, suggest
from dfk_core.tables.cells import Stored, digits
from dfk_core.tables.layout import SAMPLE_ROWS, Grid, header_candidates, number_columns
from dfk_core.tables.names import Wanted
from dfk_core.tables.options import MAX_BYTES, ReadOptions, check_size, option
from dfk_core.words import column_key


def workbook_grid(data: bytes, source: str, wanted: Wanted, options: ReadOptions) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
                raise InputError(
                    f"{source} unpacks to more than {MAX_BYTES // 2**20} MB, the limit. Save it as CSV."
                )
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.simplefilter("ignore")
            return _read(data, source, wanted, options)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its ZIP and XML parsers raise
        raise InputError(
            f"{source} is damaged or is not an xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error


def _read(data: bytes, source: str, wanted: Wanted, options: ReadOptions) -> Grid:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheet = _choose(book.worksheets, source, wanted, options)
    several = len(book.worksheets) > 1
    formulas = load_workbook(io.BytesIO(data), read_only=True, keep_links=False)[sheet.title]
    grid = _grid(sheet, f"{source}, sheet '{sheet.title}'" if several else source, formulas=formulas)
    if several and options.sheet is None:
        grid.notes.append(f"this sheet was chosen out of {len(book.worksheets)}.")
    return grid


def _choose(sheets: list[Any], source: str, wanted: Wanted, options: ReadOptions) -> Any:
    titles = [sheet.title for sheet in sheets]
    if options.sheet is not None:
        name = str(options.sheet)
        for keys in ([column_key(title) for title in titles], [str(i + 1) for i in range(len(sheets))]):
            if column_key(name) in keys:
                return sheets[keys.index(column_key(name))]
        raise InputError(f"{source} has no sheet '{name}'. {suggest(name, titles)}")
    if len(sheets) == 1:
        return sheets[0]

    def promise(sheet: Any) -> tuple[int, bool, bool, bool]:
        grid = _grid(sheet, source, most=(options.header_row or 0) + SAMPLE_ROWS)
        found = header_candidates(grid, wanted, options.header_row)
        hits = wanted.hits(grid.rows[found[-1]]) if found else 0
        numbers = bool(found and number_columns(grid.rows[found[-1] + 1 :]))
        return hits, numbers, bool(grid.rows), sheet.sheet_state == "visible"

    ranks = [promise(sheet) for sheet in sheets]
    best = [sheet for sheet, rank in zip(sheets, ranks, strict=True) if rank == max(ranks)]
    if len(best) > 1 and max(ranks)[2]:
        names = ", ".join(f"'{sheet.title}'" for sheet in best)
        raise InputError(
            f"{source}: the table could be on any of {names}. Choose with {option('sheet', 'NAME')}."
        )
    return best[0]


def _grid(sheet: Any, source: str, most: int | None = None, formulas: Any = None) -> Grid:
    # Some programs record a wrong size for the sheet, which would cut it short.
    sheet.reset_dimensions()
    rows: dict[int, list[str]] = {}
    blanks: dict[int, list[int]] = {}
    width = 0
    for number, cells in enumerate(islice(sheet.iter_rows(), most), 1):
        row = [_text(cell.value) for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row:
            rows[number] = row
        if empty := [
            c.column for c in cells if c.value is None and c.data_type == "n" and hasattr(c, "column")
        ]:
            blanks[number] = empty
        width = max(width, len(row))
        check_size(source, len(rows), width)
        check_size(source, number, 1)  # formatted but empty rows hold no cells, yet take time
    if blanks and formulas is not None:
        # A formula that no spreadsheet has calculated has no stored value. It must not pass for a gap.
        formulas.reset_dimensions()
        for number, values in enumerate(formulas.iter_rows(values_only=True), 1):
            for column in blanks.get(number, []):
                if (formula := values[column - 1]) is not None:
                    row = rows.setdefault(number, [])
                    row += [""] * (column - len(row))
                    row[column - 1] = formula if isinstance(formula, str) else "=(array formula)"
                    width = max(width, column)
    lines = sorted(rows)
    return Grid(source, [rows[n] + [""] * (width - len(rows[n])) for n in lines], lines, unit="row")


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(digits(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()

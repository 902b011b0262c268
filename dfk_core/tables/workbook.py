"""Excel workbooks: choosing the sheet, and its cells as text."""

import datetime
import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

from dfk_core.errors import InputError, suggest
from dfk_core.tables.cells import Stored, Uncalculated, digits
from dfk_core.tables.layout import SAMPLE_ROWS, CellGrid, header_candidates, number_columns
from dfk_core.tables.names import Wanted
from dfk_core.tables.options import MAX_BYTES, ReadOptions, check_size, option
from dfk_core.words import column_key

Rows = dict[int, list[str]]
"""The rows that hold anything, by their number in the sheet."""

# A stored 0, as a number and as it shows under a date's or a duration's format.
_ZEROS = (0, datetime.time(), datetime.timedelta())
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_CALCULATE_ON_LOAD = re.compile(rb"fullCalcOnLoad=[\"'](?:1|true)")
_NOT_RECALCULATED = re.compile(rb"calc(?:OnSave|Completed)=[\"'](?:0|false)")


def workbook_grid(data: bytes, source: str, wanted: Wanted, options: ReadOptions) -> CellGrid:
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


def _read(data: bytes, source: str, wanted: Wanted, options: ReadOptions) -> CellGrid:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheet = _choose(book.worksheets, source, wanted, options)
    several = len(book.worksheets) > 1
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # openpyxl's read-only mode does not give merged cells, and fills in defaults for the calculation.
        markup = archive.read(sheet._worksheet_path)
        settings = b"".join(
            archive.read(part) for part in archive.namelist() if part.endswith("workbook.xml")
        )
    rows = _rows(sheet, source)
    if _FORMULA.search(markup):
        formulas = load_workbook(io.BytesIO(data), read_only=True, keep_links=False)[sheet.title]
        _mark_uncalculated(rows, sheet, formulas, placeholders=bool(_CALCULATE_ON_LOAD.search(settings)))
    merged = _fill_merged(rows, [area.decode() for area in _MERGED.findall(markup)])
    grid = _grid(rows, f"{source}, sheet '{sheet.title}'" if several else source)
    grid.merged = merged
    if _FORMULA.search(markup) and _NOT_RECALCULATED.search(settings):
        grid.notes.append("the workbook was saved without recalculating, so its formulas may be out of date.")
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
        grid = _grid(_rows(sheet, source, most=(options.header_row or 0) + SAMPLE_ROWS), source)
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


def _rows(sheet: Any, source: str, most: int | None = None) -> Rows:
    # Some programs record a wrong size for the sheet, which would cut it short.
    sheet.reset_dimensions()
    rows: Rows = {}
    width = 0
    for number, values in enumerate(islice(sheet.iter_rows(values_only=True), most), 1):
        row = [_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        if row:
            rows[number] = row
        width = max(width, len(row))
        check_size(source, len(rows), width)
        check_size(source, number, 1)  # formatted but empty rows hold no cells, yet take time
    return rows


def _grid(rows: Rows, source: str) -> CellGrid:
    width = max(map(len, rows.values()), default=0)
    lines = sorted(rows)
    return CellGrid(source, [rows[n] + [""] * (width - len(rows[n])) for n in lines], lines, unit="row")


def _mark_uncalculated(rows: Rows, sheet: Any, formulas: Any, placeholders: bool) -> None:
    """Put its formula in each cell that was never calculated, so that it cannot pass for a gap or a zero.

    Libraries that write workbooks store no value for a formula, or store 0 and ask the spreadsheet to
    calculate on opening. `placeholders` says that this workbook asks so. A column whose formulas have
    other values than 0 was given real ones.
    """
    formulas.reset_dimensions()
    zeros: list[tuple[int, int, str]] = []
    calculated: set[int] = set()
    for number, (stored, written) in enumerate(zip(sheet.iter_rows(), formulas.iter_rows(), strict=True), 1):
        for column, (cell, formula) in enumerate(zip(stored, written, strict=True)):
            if formula.data_type != "f":
                continue
            text = Uncalculated(formula.value if isinstance(formula.value, str) else "=(array formula)")
            if cell.value is None and cell.data_type == "n":
                _put(rows, number, column, text)
            elif placeholders and cell.value in _ZEROS:
                zeros.append((number, column, text))
            else:
                calculated.add(column)
    for number, column, placeholder in zeros:
        if column not in calculated:
            _put(rows, number, column, placeholder)


def _fill_merged(rows: Rows, areas: list[str]) -> dict[int, list[int]]:
    """Give a merged cell's value to each row that it spans, and return those rows by column.

    A cell merged across columns is a title or a heading, and stays in the first.
    """
    from openpyxl.utils import range_boundaries

    filled: dict[int, list[int]] = {}
    last = max(rows, default=0)
    for left, top, _, bottom in map(range_boundaries, areas):
        column = left - 1
        if len(rows.get(top, [])) <= column or not rows[top][column]:
            continue
        for number in range(top + 1, min(bottom, last) + 1):
            if number in rows:  # A row with nothing of its own only makes the one above taller.
                _put(rows, number, column, rows[top][column])
                filled.setdefault(column, []).append(number)
    return filled


def _put(rows: Rows, number: int, column: int, text: str) -> None:
    row = rows.setdefault(number, [])
    row += [""] * (column + 1 - len(row))
    row[column] = text


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(digits(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()

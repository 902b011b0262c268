"""Finding the table among a file's rows: the header, and what below it is not data."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from dfk_core.errors import InputError
from dfk_core.tables.cells import NUMBER_GAPS, is_label, is_number, to_number
from dfk_core.tables.names import Wanted
from dfk_core.tables.options import WHITESPACE, check_size, option
from dfk_core.tables.table import places, quoted

SAMPLE_ROWS = 200
_SYMBOL = (
    r"(?:[kMGmcdnuµμh]?(?:m|g|s|N|Pa|J|W|Wh|V|A|Hz|L|l|mol|bar|rad|Ω)|[°º]?[CFK]|[°%‰$€£]|deg ?[CF]?|"
    r"min|h|hr|hours?|days?|sec|ft|in|lbf?|[kp]si|rpm|pp[mb]|dB|t|USD|EUR)(?:\^?-?[1-4]|[²³])?"
)
_UNIT = re.compile(rf"\[.*\]|\(.*\)|(?:1/)?{_SYMBOL}(?:[/*·. ]?{_SYMBOL}){{0,3}}")
_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum(?:me)?:?|mean:?|average:?|avg:?", re.IGNORECASE)


@dataclass
class CellGrid:
    """The rows of a file that hold anything, as trimmed text, and where in the file each stands."""

    source: str
    rows: list[list[str]]
    lines: list[int]
    unit: str = "line"
    delimiter: str | None = None
    comments: set[int] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    merged: dict[int, list[int]] = field(default_factory=dict)
    """By column, the rows that took their value from a merged cell above."""

    def at(self, index: int) -> str:
        """Line 0 holds names that the user gave."""
        return f"{self.source}, {self.unit} {self.lines[index]}" if self.lines[index] else self.source


def number_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    """The columns that hold mostly numbers, judged by the last rows, which titles do not reach."""
    with_numbers = [row for row in rows[-20:] if any(map(is_number, row))]
    last = with_numbers[len(with_numbers) // 2 :]
    return [
        i
        for i in range(max(map(len, last), default=0))
        if sum(is_number(_cell(row, i)) - is_label(_cell(row, i)) for row in last) > 0
    ]


def header_candidates(grid: CellGrid, wanted: Wanted, header_row: int | None) -> list[int]:
    """The rows that could be the header: none, one, or two when the file leaves it open."""
    if header_row is not None:
        return [grid.lines.index(header_row)] if header_row in grid.lines else []
    rows = grid.rows[:SAMPLE_ROWS]
    by_shape = _header_by_shape(rows, [line in grid.comments for line in grid.lines[:SAMPLE_ROWS]])
    # Names may repeat in a title ("y, measured in mm"), so the fuller row and then the shape decide.
    ranks = [
        (hits, grid.lines[i] not in grid.comments, sum(map(is_label, row)), i in by_shape, -i)
        for i, row in enumerate(rows)
        if (hits := wanted.hits(row)) and (hits >= len(wanted.required) > 0 or not any(map(is_number, row)))
    ]
    if not ranks:
        return by_shape
    return [-max(ranks)[-1]]


def _header_by_shape(rows: list[list[str]], comments: list[bool]) -> list[int]:
    """The last row of words above the first row of numbers."""
    plain = [i for i in range(len(rows)) if not comments[i]]
    numeric = number_columns([rows[i] for i in plain])
    if not numeric:
        return [max(plain, key=lambda i: _filled(rows[i]))] if plain else []

    def is_data(row: list[str]) -> bool:
        cells = [_cell(row, i) for i in numeric]
        return any(map(is_number, cells)) and not any(map(is_label, cells))

    # "Temperature, 20.5" looks like data, but not when it stands above a fuller row of words.
    widest = max(plain, key=lambda i: _filled(rows[i]))
    top = 0 if any(map(is_number, rows[widest])) else widest
    first_data = next((i for i in plain if i >= top and is_data(rows[i])), len(rows))
    # A name over at least half of the columns of numbers: an index column may have none.
    worded = [
        i
        for i in range(first_data)
        if 2 * sum(is_label(_cell(rows[i], column)) for column in numeric) >= len(numeric)
        and not _is_units(rows, i, numeric)
    ]
    worded = [i for i in worded if not comments[i]] or worded[-1:]
    worded = [i for i in worded if not any(map(is_number, rows[i]))] or worded
    fullest = max((_filled(rows[i]) for i in worded), default=0)
    worded = [i for i in worded if _filled(rows[i]) == fullest]
    return worded[-2:] if len(worded) > 1 and worded[-1] - worded[-2] == 1 else worded[-1:]


def headerless_start(grid: CellGrid, wanted: Wanted) -> int | None:
    """The first row of data, if no row above it names the columns; None if one does."""
    plain = [i for i, line in enumerate(grid.lines[:SAMPLE_ROWS]) if line not in grid.comments]
    numeric = number_columns([grid.rows[i] for i in plain])
    if not numeric:
        return None
    width = _filled(grid.rows[plain[-1]])
    for index in header_candidates(grid, wanted, None):
        row = grid.rows[index]
        # A title is narrower than the table, and a comment names columns only if they are the wanted ones.
        is_title = _filled(row) < min(width, 2) or grid.lines[index] in grid.comments
        if not is_title or (wanted.hits(row) and _filled(row) == width):
            return None
    for index in plain:
        cells = [_cell(grid.rows[index], column) for column in numeric]
        if any(map(is_number, cells)) and not any(map(is_label, cells)):
            return index
    return None


def supply_header(grid: CellGrid, start: int, names: Sequence[str]) -> None:
    """Put the user's `names` above the row `start`, at which the data begin."""
    rows = grid.rows[start : start + SAMPLE_ROWS]
    used = [row for row, line in zip(rows, grid.lines[start:], strict=False) if line not in grid.comments]
    filled = [column for row in used for column, cell in enumerate(row) if cell]
    # A table in a sheet need not start in column A.
    left = min(filled) if grid.unit == "row" else 0
    width = max(filled) + 1 - left
    if width != len(names):
        raise InputError(
            f"{grid.at(start)}: the table has {width} columns, but {len(names)} names were given: "
            f"{', '.join(names)}. Name each column, or leave its name empty to skip it."
        )
    grid.rows.insert(start, [""] * left + list(names))
    grid.lines.insert(start, 0)


def find_header(grid: CellGrid, wanted: Wanted, header_row: int | None) -> int:
    if not grid.rows:
        raise InputError(f"{grid.source} is empty. It needs a row of column names, then the data.")
    found = header_candidates(grid, wanted, header_row)
    if not found and header_row is not None:
        raise InputError(f"{grid.source}: {grid.unit} {header_row}, given as the header row, is empty.")
    if not found:
        raise InputError(
            f"{grid.source}: found no row of column names above the numbers. Name the columns in their order "
            "with --names a,b (in a campaign file, read: {names: [a, b]}). "
            f"If there is such a row, give its {grid.unit} with {option('header_row', 'N')}."
        )
    # A blank line sets a title apart from the table below it.
    if len(found) > 1 and grid.lines[found[1]] - grid.lines[found[0]] == 1:
        first, second = (grid.lines[i] for i in found)
        raise InputError(
            f"{grid.source}: the column names could be on {grid.unit} {first} or {grid.unit} {second}. "
            f"Say which with {option('header_row', str(second))}."
        )
    return found[-1]


def body(grid: CellGrid, header: int, summaries: bool) -> tuple[list[list[str]], list[int]]:
    """The data rows, each as wide as the header, and their lines. What is left out goes to the notes."""
    names = grid.rows[header]
    numeric = number_columns(grid.rows[header + 1 : header + SAMPLE_ROWS])
    skipped: dict[str, list[int]] = {"comments": [], "the header again": []}
    start = header + 1
    if titles := [line for line in grid.lines[:header] if line not in grid.comments]:
        skipped["above the column names"] = titles
    if start < len(grid.rows) and _is_units(grid.rows, start, numeric):
        skipped["units"] = [grid.lines[start]]
        start += 1
    check_size(grid.source, len(grid.rows) - start, len(names))
    rows, lines, short = [], [], []
    for index in range(start, len(grid.rows)):
        row, line = grid.rows[index], grid.lines[index]
        if line in grid.comments:
            skipped["comments"].append(line)
        elif numeric and row == names:
            skipped["the header again"].append(line)
        else:
            if len(row) != len(names):
                _check_width(grid, index, names)
                if grid.delimiter and any(names[len(row) :]):
                    short.append(line)
                row = (row + [""] * len(names))[: len(names)]
            rows.append(row)
            lines.append(line)
    while numeric and not summaries and _is_summary(rows, numeric, len(rows) - 1):
        rows.pop()
        skipped.setdefault("a total or mean of the rows above", []).insert(0, lines.pop())
    grid.notes += [f"skipped {places(grid.unit, at)} ({what})." for what, at in skipped.items() if at]
    if short:
        grid.notes.append(f"too few cells on {places(grid.unit, short)}; the last columns count as empty.")
    if unnamed := [i + 1 for i, name in enumerate(names) if not name and any(row[i] for row in rows)]:
        grid.notes.append(f"skipped {places('column', unnamed)} (no name).")
    if not rows:
        raise InputError(f"{grid.at(header)}: there are column names but no data below them.")
    return rows, lines


def _check_width(grid: CellGrid, index: int, names: list[str]) -> None:
    row = grid.rows[index]
    named = max(i for i, name in enumerate(names) if name) + 1
    problem = f"{grid.at(index)}: {len(row)} cells under {len(names)} column names"
    if grid.delimiter == WHITESPACE:
        raise InputError(
            f"{problem}, in {quoted(' '.join(row))}. Where spaces separate the columns, "
            "write NA for a missing value and put quotes round a name or text that has a space."
        )
    if grid.delimiter and len(row) > len(names) and any(row[named:]):
        raise InputError(
            f"{problem}, in {quoted(grid.delimiter.join(row))}. Put quotes round a value that holds "
            f"{grid.delimiter!r}, name the extra column, or give {option('delimiter', 'NAME')}."
        )


def _is_units(rows: list[list[str]], index: int, numeric: list[int]) -> bool:
    row = rows[index]
    filled = [i for i, cell in enumerate(row) if cell.lower() not in NUMBER_GAPS]
    # A dash is the unit of a pure number.
    return (
        index > 0
        and (any(i in numeric for i in filled) or set(row) <= {"-", ""})
        and bool(numeric)
        and all(_UNIT.fullmatch(row[i]) and is_label(_cell(rows[index - 1], i)) for i in filled)
        and _filled(rows[index - 1]) >= max(len(numeric), _filled(row))
    )


def is_summary_label(row: Sequence[str]) -> bool:
    """Whether the row starts with a word such as Total or Mean."""
    return bool(_SUMMARY.fullmatch(next(filter(None, row), "")))


def _is_summary(rows: list[list[str]], numeric: list[int], last: int) -> bool:
    """A last row called Total or Mean is dropped only if its numbers bear that out."""
    if last < 2 or not is_summary_label(rows[last]):
        return False
    above = [row for row in rows[:last] if not is_summary_label(row)]
    for column in (i for i in numeric if i < len(rows[last])):
        for decimal in ".,":
            values = [value for row in above if (value := to_number(row[column], decimal)) is not None]
            stated = to_number(rows[last][column], decimal)
            if stated is not None and len(values) > 1:
                total = sum(values)
                if any(math.isclose(stated, x, rel_tol=5e-3) for x in (total, total / len(values))):
                    return True
    return False


def _cell(row: Sequence[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))

"""Text tables: finding the delimiter, and splitting lines into cells."""

import csv
import re
from collections.abc import Iterator
from itertools import chain

from dfk_core.errors import InputError
from dfk_core.tables.cells import NUMBER_GAPS, is_number, unguard
from dfk_core.tables.layout import SAMPLE_ROWS, CellGrid, header_candidates, headerless_start
from dfk_core.tables.names import Wanted
from dfk_core.tables.options import MAX_COLUMNS, WHITESPACE, ReadOptions, check_size
from dfk_core.tables.table import places

# Decoding refuses zero bytes, so splitting on one leaves a file as a single column.
ONE_COLUMN = "\0"
_DELIMITERS = ("\t", ";", ",", "|")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')
_END = "\ufeff"


def delimited_grid(lines: list[str], source: str, wanted: Wanted, options: ReadOptions) -> CellGrid:
    delimiter = options.delimiter
    if hint := re.fullmatch(r'"?sep=([^"])"?[,;\s]*', lines[0], re.IGNORECASE):
        # Excel's way to declare the delimiter.
        delimiter, lines = delimiter or hint[1], ["", *lines[1:]]
    if delimiter is None:
        sample = lines[: (options.header_row or 0) + SAMPLE_ROWS]
        text = "".join(sample)
        present = [mark for mark in _DELIMITERS if mark in text]
        check_size(source, 1, max((line.count(mark) + 1 for line in sample for mark in present), default=1))
        candidates = [*present, ONE_COLUMN, *([WHITESPACE] if " " in text or "\t" in text else [])]
        delimiter = max(candidates, key=lambda mark: _score(sample, mark, wanted, options))
    return _split(lines, source, delimiter, whole=True)


def _score(sample: list[str], delimiter: str, wanted: Wanted, options: ReadOptions) -> tuple[int, float]:
    """How much like a table the sample is when split this way: names found, even rows, numbers."""
    try:
        grid = _split(sample, "", delimiter, whole=False)
    except InputError:
        return -1, 0.0
    found = header_candidates(grid, wanted, options.header_row)
    start = headerless_start(grid, wanted) if options.names and not options.header_row else None
    if start is not None and len(grid.rows[start]) >= len(options.names or ()):
        grid.rows.insert(start, ["name"] * len(options.names or ()))
        grid.lines.insert(start, 0)
        found = [start]
    if not found:
        # Even rows of numbers with no names: better to say so than to read them as one column of text.
        return 0, 1.2 if grid.rows and all(map(is_number, grid.rows[-1])) else -1.0
    names = grid.rows[found[-1]]
    below = zip(grid.rows[found[-1] + 1 :], grid.lines[found[-1] + 1 :], strict=True)
    rows = [row for row, line in below if line not in grid.comments][:30] or [names]
    if delimiter == ONE_COLUMN:
        even = sum(is_number(row[0]) or not any(mark in row[0] for mark in _DELIMITERS) for row in rows)
    elif len(names) == 1:
        return -1, 0.0
    else:
        unnamed = [i for i, name in enumerate(names) if i and not name]
        even = sum(
            len(row) >= len(names) and not any(row[len(names) :]) and not any(row[i] for i in unnamed)
            for row in rows
        )
    cells = [cell for row in rows for cell in row if cell]
    numbers = sum(map(is_number, cells)) / len(cells)
    # Spaces also occur within names and numbers, so they must do better to win.
    prior = {ONE_COLUMN: 0.0, WHITESPACE: 0.1 if numbers else 0.0}.get(delimiter, 0.6)
    if delimiter == "\t" and even < len(rows):
        prior = 0.05  # runs of tabs may only line the columns up
    return wanted.hits(names), even / len(rows) + numbers + prior


def _split(lines: list[str], source: str, delimiter: str, whole: bool) -> CellGrid:
    grid = CellGrid(source, [], [], delimiter=delimiter)
    records = _words(lines) if delimiter == WHITESPACE else _records(lines, grid, whole)
    for line, cells in records:
        row = list(map(str.strip, cells))
        if not any(row):
            continue
        raw = lines[line - 1].lstrip()
        if raw.startswith("```"):  # the fence round a table pasted from a wiki
            continue
        if raw.startswith("#") and _is_comment(row, delimiter):
            grid.comments.add(line)
            # NumPy and gnuplot put the column names in a comment.
            row[0] = row[0].lstrip("# ")
            row = row[1:] if delimiter == WHITESPACE and not row[0] else row
            if not any(row):
                continue
        if len(row) > MAX_COLUMNS:
            check_size(source, 1, len(row))
        grid.rows.append([unguard(cell) for cell in row] if "'" in "".join(row) else row)
        grid.lines.append(line)
    _name_row_labels(grid, lines)
    return grid


def _is_comment(row: list[str], delimiter: str) -> bool:
    """A leading # can also start data: a spreadsheet's #N/A, a specimen called #3, a column called #."""
    if row[0].lower() in NUMBER_GAPS:
        return False
    if delimiter == WHITESPACE:
        return not re.match(r"#\d", row[0])
    return row[0].startswith(("# ", "##")) or not (any(row[1:]) or re.match(r"#\d", row[0]))


def _name_row_labels(grid: CellGrid, lines: list[str]) -> None:
    """R's write.table starts each row with a quoted row number, and gives that column no name."""
    if grid.delimiter not in (WHITESPACE, "\t") or len(grid.rows) < 2:
        return
    if all(
        len(row) == len(grid.rows[0]) + 1 and row[0].isdecimal() and lines[line - 1].startswith('"')
        for row, line in zip(grid.rows[1:], grid.lines[1:], strict=True)
    ):
        grid.rows[0].insert(0, "")


def _words(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, 1):
        # str.split would also split at the no-break space between thousands.
        if line.isascii() and '"' not in line:
            yield number, line.split()
        else:
            yield number, [bare or inner.replace('""', '"') for inner, bare in _WORD.findall(line)]


def _records(lines: list[str], grid: CellGrid, whole: bool) -> Iterator[tuple[int, list[str]]]:
    # The csv module lets an open quote swallow the rest of the file; a last line of our own shows that.
    feed = chain((f"{line}\n" for line in lines), [_END])
    reader = csv.reader(feed, delimiter=str(grid.delimiter), skipinitialspace=True)
    start, swallowed = 1, []
    try:
        for cells in reader:
            if reader.line_num > len(lines):
                if whole and start <= len(lines):
                    raise InputError(
                        f"{grid.source}, line {start}: a quote opens and never closes. Close it."
                    )
                break
            if reader.line_num > start and any(
                cell.partition("\n")[2].count(str(grid.delimiter)) >= max(len(cells) - 1, 1) for cell in cells
            ):
                swallowed.append(start)
            yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{grid.source}, line {start}: a cell is longer than {csv.field_size_limit():,} characters, "
            "the limit. Look for a quote that never closes."
        ) from None
    if swallowed:
        grid.notes.append(
            f"a quoted cell on {places('line', swallowed)} runs over lines that look like rows. "
            "If they are rows, remove the stray quotes."
        )

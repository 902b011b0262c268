"""`read_table`: tell the file's kind from its content, then find its header, rows and numbers."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from dfk_core.errors import InputError
from dfk_core.tables.bulk import HEAD_LINES, bulk_columns
from dfk_core.tables.columns import Columns
from dfk_core.tables.decoding import code_page_note, decode, looks_garbled, read_bytes
from dfk_core.tables.delimited import delimited_grid
from dfk_core.tables.gslib import gslib_grid
from dfk_core.tables.index import other_half, with_index
from dfk_core.tables.layout import CellGrid, body, find_header, headerless_start, supply_header
from dfk_core.tables.names import Wanted
from dfk_core.tables.options import MAX_BYTES, ReadOptions, check_size, option
from dfk_core.tables.parquet import parquet_table
from dfk_core.tables.table import Table, places
from dfk_core.tables.tecplot import tecplot_grid
from dfk_core.tables.workbook import workbook_grid

_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old Excel (xls) or password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"#!TDV": "a binary Tecplot file",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "rich text (RTF)",
}


def read_table(
    path: str | Path,
    columns: Iterable[str] | None = None,
    *,
    numeric: Iterable[str] = (),
    text: Iterable[str] = (),
    optional: Iterable[str] = (),
    options: ReadOptions | None = None,
    summaries: bool = False,
    index: str | None = None,
    censored: Iterable[str] = (),
    required: Iterable[str] = (),
) -> Table:
    """Read a CSV, TSV, whitespace-separated, Tecplot, GSLIB, xlsx or Parquet table.

    Names match whatever their case and stray spaces, and come back as the caller spelled them. A column
    whose kind is not given is numbers if all its cells are. Numbers are float64, except whole numbers
    too long for it.

    Parameters
    ----------
    path : str or Path
        The file, or a folder of Parquet files.
    columns : list of str, optional
        The columns to read, beside those named below. None reads all.
    numeric : list of str
        Columns that must hold finite numbers.
    text : list of str
        Columns that stay text.
    optional : list of str
        Columns that the file may lack. It must have every other that is named.
    options : ReadOptions, optional
        Settles what the file leaves open.
    summaries : bool
        Whether to keep a last row of totals or means.
    index : str, optional
        A column of numbers, dates or times. Dates come back as datetime64[ns], in UTC if they had a time
        zone, and times of day as seconds.
    censored : list of str
        Those of the `numeric` columns that may hold limits, such as "<0.1" or ">50". A limit stays text
        among the numbers.
    required : list of str
        Columns of any kind that the file must have, when all are read.

    Returns
    -------
    Table
        The values as `frame`, and as `notes` what the user should be told.

    Raises
    ------
    InputError
        If the file cannot be used. The message names the line, the cause and the way out.
    """
    path = Path(path)
    options = options or ReadOptions()
    wanted = Wanted(
        columns=None if columns is None else tuple(columns),
        numeric=tuple(name for name in numeric if name != index),
        text=tuple(text),
        optional=tuple(optional),
        present=tuple(required),
        censored=tuple(censored),
        index=() if index is None else (index,),
        renames=options.columns or {},
    )
    data = None if path.is_dir() else read_bytes(path, MAX_BYTES)
    if data is None or data.startswith(b"PAR1\x15"):
        table = parquet_table(path, data, wanted, options)
    elif data.startswith(b"PK\x03\x04"):
        grid = workbook_grid(data, str(path), wanted, options)
        table = _grid_table(path, grid, _header(grid, wanted, options), wanted, options, summaries)
    else:
        table = _text_table(path, data, wanted, options, summaries)
    return with_index(table, index, options) if index is not None and index in table.frame else table


def _text_table(path: Path, data: bytes, wanted: Wanted, options: ReadOptions, summaries: bool) -> Table:
    for start, kind in _OTHER_KINDS.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}, which cannot be read. Save the table as CSV or xlsx.")
    text, guessed = decode(data, path, options.encoding, wanted.names)
    count = text.count("\n")
    check_size(path, count - 1, 1)
    if count > 2 * HEAD_LINES and not guessed and (table := _long_table(path, text, wanted, options)):
        return table
    lines = text.split("\n")
    grid = _fixed_format(lines, path, wanted, options)
    header = 0
    if grid is None:
        grid = delimited_grid(lines, str(path), wanted, options)
        header = _header(grid, wanted, options)
    return _grid_table(path, grid, header, wanted, options, summaries, guessed)


def _fixed_format(lines: list[str], path: Path, wanted: Wanted, options: ReadOptions) -> CellGrid | None:
    """A Tecplot or GSLIB file's cells, with the names in the first row."""
    if options.header_row is not None or options.delimiter is not None:
        return None
    return tecplot_grid(lines, str(path)) or gslib_grid(lines, str(path), wanted)


def _header(grid: CellGrid, wanted: Wanted, options: ReadOptions) -> int:
    """The row of names, which is added to a table without one if the user gave them."""
    if options.names and options.header_row is None and (start := headerless_start(grid, wanted)) is not None:
        supply_header(grid, start, options.names)
        return start
    return find_header(grid, wanted, options.header_row)


def _long_table(path: Path, text: str, wanted: Wanted, options: ReadOptions) -> Table | None:
    """The table by the quick way, or None if it must go the ordinary way, if only for its error message."""
    head = text.split("\n", HEAD_LINES)[:HEAD_LINES]
    try:
        if _fixed_format(head, path, wanted, options):
            return None
        grid = delimited_grid(head, str(path), wanted, options)
        header = _header(grid, wanted, options)
        located = _locate(grid, header, wanted)
        rows, lines = body(grid, header, summaries=True)
    except InputError:
        return None
    columns = bulk_columns(text, grid, header, lines[0])
    if columns is None:
        return None
    built = _builder(grid, rows, range(lines[0], lines[0] + len(columns[0])), wanted, options)
    for name, place in located.items():
        built.add_bulk(name, columns[place])
    return replace(built.table(path), renamed=tuple(wanted.renamed(grid.rows[header]).values()))


def _grid_table(
    path: Path,
    grid: CellGrid,
    header: int,
    wanted: Wanted,
    options: ReadOptions,
    summaries: bool,
    guessed: str | None = None,
) -> Table:
    """`guessed` is the code page, if one had to be guessed."""
    try:
        located = _locate(grid, header, wanted)
    except InputError as error:
        if guessed:
            raise InputError(f"{error} Note that {code_page_note(guessed)}") from None
        raise
    rows, lines = body(grid, header, summaries)
    built = _builder(grid, rows, lines, wanted, options)
    for name, place in located.items():
        cells = [row[place] for row in rows]
        built.add(name, cells)
        if merged := sorted(line for line in grid.merged.get(place, ()) if line >= lines[0]):
            built.notes.append(f"'{name}' takes the value of a merged cell above on {places('row', merged)}.")
        if guessed and not (letters := " ".join([name, *cells])).isascii():
            if looks_garbled(letters, guessed):
                built.mixed[name] = (
                    f"{path} is not UTF-8, and column '{name}' is not in a Western code page. Save the file "
                    f"as UTF-8, or name its code page, as in {option('encoding', 'cp1251')}."
                )
                if name in wanted.names:
                    raise InputError(built.mixed[name])
            else:
                built.notes.append(code_page_note(guessed))
    return replace(built.table(path), renamed=tuple(wanted.renamed(grid.rows[header]).values()))


def _builder(
    grid: CellGrid, rows: list[list[str]], lines: Sequence[int], wanted: Wanted, options: ReadOptions
) -> Columns:
    return Columns(
        grid.source,
        grid.unit,
        lines,
        wanted,
        options,
        grid.delimiter,
        everything=lambda: zip(*rows[:1000], strict=True),
        notes=grid.notes,
    )


def _locate(grid: CellGrid, header: int, wanted: Wanted) -> dict[str, int]:
    located = wanted.locate(grid.rows[header], grid.at(header))
    if wanted.index and wanted.columns is not None and wanted.index[0] in located:
        return _with_other_half(located, wanted.index[0], grid, header)
    return located


def _with_other_half(located: dict[str, int], index: str, grid: CellGrid, header: int) -> dict[str, int]:
    """Also read the time of day beside an index of dates, or the dates beside an index of times."""
    names = grid.rows[header]
    sample = [row for row in grid.rows[header + 1 : header + 50] if len(row) >= len(names)]
    columns = {
        name if place != located[index] else index: [row[place] for row in sample]
        for place, name in enumerate(names)
        if abs(place - located[index]) <= 1
    }
    other = other_half(pd.DataFrame(columns, dtype=object), index)
    if not other or names.index(other) in located.values():
        return located
    return dict(sorted({**located, other: names.index(other)}.items(), key=lambda item: item[1]))

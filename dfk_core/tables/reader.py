"""`read_table`: tell the file's kind from its content, then find its header, rows and numbers."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from dfk_core.errors import InputError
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
        censored=tuple(censored),
        index=() if index is None else (index,),
        renames=options.columns or {},
    )
    data = None if path.is_dir() else read_bytes(path, MAX_BYTES)
    if data is None or data.startswith(b"PAR1\x15"):
        table = parquet_table(path, data, wanted, options)
    else:
        table = _grid_table(path, data, wanted, options, summaries)
    return with_index(table, index, options) if index is not None and index in table.frame else table


def _grid_table(path: Path, data: bytes, wanted: Wanted, options: ReadOptions, summaries: bool) -> Table:
    if data.startswith(b"PK\x03\x04"):
        grid, header, guessed = workbook_grid(data, str(path), wanted, options), None, None
    else:
        grid, header, guessed = _text_grid(data, path, wanted, options)
    if header is None and options.names and options.header_row is None:
        header = headerless_start(grid, wanted)
        if header is not None:
            supply_header(grid, header, options.names)
    if header is None:
        header = find_header(grid, wanted, options.header_row)
    try:
        located = wanted.locate(grid.rows[header], grid.at(header))
    except InputError as error:
        if guessed:
            raise InputError(f"{error} Note that {code_page_note(guessed)}") from None
        raise
    if wanted.index and wanted.columns is not None and wanted.index[0] in located:
        located = _with_other_half(located, wanted.index[0], grid, header)
    rows, lines = body(grid, header, summaries)
    built = Columns(
        grid.source,
        grid.unit,
        lines,
        wanted,
        options,
        grid.delimiter,
        everything=lambda: zip(*rows[:1000], strict=True),
        notes=grid.notes,
    )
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


def _text_grid(
    data: bytes, path: Path, wanted: Wanted, options: ReadOptions
) -> tuple[CellGrid, int | None, str | None]:
    """The grid, its header's index if the format fixes it, and the code page if one was guessed."""
    for start, kind in _OTHER_KINDS.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}, which cannot be read. Save the table as CSV or xlsx.")
    text, guessed = decode(data, path, options.encoding, wanted.names)
    check_size(path, text.count("\n") - 1, 1)
    lines = text.split("\n")
    if options.header_row is None and options.delimiter is None:
        grid = tecplot_grid(lines, str(path)) or gslib_grid(lines, str(path), wanted)
        if grid is not None:
            return grid, 0, guessed
    return delimited_grid(lines, str(path), wanted, options), None, guessed

"""`read_table`: tell the file's kind from its content, then find its header, rows and numbers."""

from collections.abc import Iterable
from pathlib import Path

from dfk_core.errors import InputError
from dfk_core.tables.columns import Columns
from dfk_core.tables.decoding import code_page_note, decode, looks_garbled, read_bytes
from dfk_core.tables.delimited import delimited_grid
from dfk_core.tables.gslib import gslib_grid
from dfk_core.tables.layout import Grid, body, find_header
from dfk_core.tables.names import Wanted
from dfk_core.tables.options import MAX_BYTES, ReadOptions, check_size, option
from dfk_core.tables.parquet import parquet_table
from dfk_core.tables.table import Table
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
) -> Table:
    """Read a CSV, TSV, whitespace-separated, GSLIB, xlsx or Parquet table.

    `columns` names those to read (None reads all). `numeric` ones must hold finite numbers, and `text`
    ones stay text; any other is numbers if all its cells are. Every column named anywhere must be
    there, unless it is in `optional`. Names match whatever their case and stray spaces, and come back
    as the caller spelled them. Numbers are float64, except whole numbers too long for it. With
    `summaries`, a last row of totals or means is kept.
    """
    path, options = Path(path), options or ReadOptions()
    wanted = Wanted(None if columns is None else tuple(columns), tuple(numeric), tuple(text), tuple(optional))
    data = None if path.is_dir() else read_bytes(path, MAX_BYTES)
    if data is None or data.startswith(b"PAR1\x15"):
        return parquet_table(path, data, wanted, options)
    if data.startswith(b"PK\x03\x04"):
        grid, header, guessed = workbook_grid(data, str(path), wanted, options), None, None
    else:
        grid, header, guessed = _text_grid(data, path, wanted, options)
    if header is None:
        header = find_header(grid, wanted, options.header_row)
    try:
        located = wanted.locate(grid.rows[header], grid.at(header))
    except InputError as error:
        if guessed:
            raise InputError(f"{error} Note that {code_page_note(guessed)}") from None
        raise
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
    return built.table(path)


def _text_grid(
    data: bytes, path: Path, wanted: Wanted, options: ReadOptions
) -> tuple[Grid, int | None, str | None]:
    """The grid, its header's index if the format fixes it, and the code page if one was guessed."""
    for start, kind in _OTHER_KINDS.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}, which cannot be read. Save the table as CSV or xlsx.")
    text, guessed = decode(data, path, options.encoding, wanted.names)
    check_size(path, text.count("\n") - 1, 1)
    lines = text.split("\n")
    if options.header_row is None and options.delimiter is None:
        grid = gslib_grid(lines, str(path), wanted)
        if grid is not None:
            return grid, 0, guessed
    return delimited_grid(lines, str(path), wanted, options), None, guessed

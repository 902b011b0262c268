"""The quick way through a long text table whose rows below the first ones are all regular.

The first lines go through the ordinary reader, which finds the delimiter, the header and the first row of
data. Arrow then splits the rest. Whatever might need judgement sends the whole file the ordinary way.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from dfk_core.tables.layout import CellGrid, is_summary_label
from dfk_core.tables.options import WHITESPACE, check_size

HEAD_LINES = 1500
"""More than the reader samples to find the header and the decimal mark."""

# Quotes, guarded text, comments, fences, and control characters that only Python takes for spaces.
_IRREGULAR = "\"'#`\x1c\x1d\x1e\x1f"


def bulk_columns(text: str, grid: CellGrid, header: int, first_line: int) -> list[pa.Array] | None:
    """Each column's trimmed cells from `first_line` to the end, or None if any row there is irregular."""
    names = grid.rows[header]
    body = text.split("\n", first_line - 1)[-1].rstrip("\n")
    if not body.isascii() or any(mark in body for mark in _IRREGULAR):
        return None
    columns = _split(body, str(grid.delimiter), len(names))
    if columns is None:
        return None
    check_size(grid.source, len(columns[0]), len(names))
    filled = np.array([pc.binary_length(column).to_numpy() > 0 for column in columns])
    unnamed = [not name for name in names]
    if not filled.any(axis=0).all() or (filled[unnamed].any(axis=1) & ~filled[unnamed, 0]).any():
        return None
    named = unnamed.index(False)
    repeats_header = pc.any(pc.equal(columns[named], names[named])).as_py()
    return None if repeats_header or is_summary_label([column[-1].as_py() for column in columns]) else columns


def _split(body: str, delimiter: str, width: int) -> list[pa.Array] | None:
    """None unless every line has `width` cells."""
    if delimiter == WHITESPACE:
        lines = pc.split_pattern(pa.array([body]), "\n").flatten()
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
        if not pc.all(pc.equal(pc.list_value_length(rows), width)).as_py():
            return None
        return [pc.list_element(rows, place) for place in range(width)]
    names = [str(place) for place in range(width)]
    try:
        table = csv.read_csv(
            pa.py_buffer(body.encode()),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except ValueError:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    padded = any(space in body for space in " \t\v\f" if space != delimiter)
    return [pc.ascii_trim_whitespace(column) for column in columns] if padded else columns

"""GSLIB (Geo-EAS) files: a title, the number of variables, one name a line, then rows of numbers."""

import re

from dfk_core.tables.cells import is_label, is_number
from dfk_core.tables.layout import CellGrid
from dfk_core.tables.names import Wanted
from dfk_core.tables.options import WHITESPACE


def gslib_grid(lines: list[str], source: str, wanted: Wanted) -> CellGrid | None:
    """The file's rows under a header on line 2, or None if it is not laid out this way."""
    # CellGrid files carry their dimensions after the count.
    counted = re.fullmatch(r"\s*([1-9]\d{0,3})(?:\s+[-+.\deE]+)*\s*", lines[1]) if len(lines) > 3 else None
    if not counted:
        return None
    first = 2 + int(counted[1])
    names = [line.strip() for line in lines[2:first]]
    first_row = next((line.split() for line in lines[first : first + 5] if line.strip()), [])
    if not first_row or not all(name and is_label(name.split()[0]) for name in names):
        return None
    if any(map(is_label, first_row)) or not any(map(is_number, first_row)):
        return None
    names = [_short_name(name, wanted) for name in names]
    # One column of numbers with a word in its second row has the same shape; its name is on line 1.
    if wanted.hits(lines[0].split()) > wanted.hits(names) and len(lines[0].split()) == len(lines[1].split()):
        return None
    numbered = [
        (number, row) for number, line in enumerate(lines[first:], first + 1) if (row := line.split())
    ]
    return CellGrid(
        source,
        [names, *(row for _, row in numbered)],
        [2, *(number for number, _ in numbered)],
        delimiter=WHITESPACE,
    )


def _short_name(line: str, wanted: Wanted) -> str:
    """Geo-EAS follows a name with its units, and GSLIB's examples with a description."""
    forms = [line, re.split(r"\s{2,}|\t", line)[0], re.split(r"[\s:]", line)[0]]
    return next((form for form in forms if wanted.hits([form])), forms[1])

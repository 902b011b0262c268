"""Reading a table that has a column for each factor of a space."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dfk_core.design.space import FactorSpace
from dfk_core.tables.options import ReadOptions
from dfk_core.tables.reader import read_table
from dfk_core.tables.table import Table


def read_points(
    path: Path,
    space: FactorSpace,
    options: ReadOptions,
    *,
    numeric: Sequence[str] = (),
    text: Sequence[str] = (),
    optional: Iterable[str] = (),
    keep_others: bool = True,
    index: str | None = None,
    censored: Iterable[str] = (),
) -> Table:
    """Categories are read as text, in any case, and other factors as numbers.

    `numeric` and `text` name more columns. `index` and `censored` are as for `read_table`.
    """
    words = [*(factor.name for factor in space.factors if factor.categorical), *text]
    names = [*space.names, *numeric, *text]
    numbers = [name for name in names if name not in words]
    wanted: dict[str, Any] = {"numeric": numbers, "text": words, "optional": optional, "options": options}
    table = read_table(path, None if keep_others else names, index=index, censored=censored, **wanted)
    respelled = {}
    for factor in space.factors:
        if factor.categorical and factor.name in table.frame:
            column = table.frame[factor.name]
            respelled[factor.name] = column.map(
                {cell: factor.spelling(cell) for cell in column.dropna().unique()}
            )
    table = replace(table, frame=table.frame.assign(**respelled))
    used = [*names, index] if index else names
    return keeping_labels(table, used, options) if keep_others else table


def keeping_labels(table: Table, used: Sequence[str], options: ReadOptions) -> Table:
    """The columns that are not `used` are only passed on, so a label such as 007 or NA must stay as it is."""
    frame = table.frame
    others = [name for name in frame if name not in used]
    if not others:
        return table
    columns = [*(name for name in used if name in frame), *others]
    written = read_table(table.path, columns, text=others, options=options).frame.reindex(frame.index)
    labels = {
        name: written[name]
        for name in others
        if frame[name].dtype.kind not in "fiu"
        or frame[name].isna().all()
        or written[name].astype(str).str.match(r"0\d").any()
    }
    return replace(table, frame=frame.assign(**labels)).ignoring_gaps(others)

"""Reading a table that has a column for each factor of a space."""

from collections.abc import Iterable, Sequence
from pathlib import Path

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
) -> Table:
    """Categories are read as text and other factors as numbers. `numeric` and `text` name more columns."""
    words = [*(factor.name for factor in space.factors if factor.categorical), *text]
    names = [*space.names, *numeric, *text]
    numbers = [name for name in names if name not in words]
    columns = None if keep_others else names
    return read_table(path, columns, numeric=numbers, text=words, optional=optional, options=options)

"""Files as the reader sees them."""

from dataclasses import dataclass
from pathlib import Path

from dfk_core.tables import read_table
from dfk_core.words import counted
from flows.ui.answers import Answer, Cautions, Glimpse, listing
from flows.ui.options import Options, keywords

_MOST_ROWS = 100


@dataclass(frozen=True)
class ColumnNames:
    every: list[str]
    numeric: list[str]


def preview(options: Options, out: Path) -> Answer:
    """The first rows of the table `data`. The details are its `ColumnNames`."""
    table = read_table(options["data"], options=keywords(options)["read"])
    frame = table.frame
    title = f"{table.path}: {counted(len(frame), 'row')}, {counted(len(frame.columns), 'column')}"
    if len(frame) > _MOST_ROWS:
        title += f" (the first {_MOST_ROWS} rows are shown)"
    shown = frame.head(_MOST_ROWS).rename_axis(f"({frame.index.name})").reset_index(allow_duplicates=True)
    names = ColumnNames(list(frame.columns), list(frame.select_dtypes("number").columns))
    return Answer(
        [Glimpse(listing(shown, title, digits=15)), Cautions([*table.notes, *table.mixed.values()])], names
    )

"""What a worker sends back to a page: blocks to show in order. They extend those of the report."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from dfk_core.words import number
from flows.report.page import Finding, Listing, Log, Picture, Section
from flows.report.style import figure_style, inline_png
from flows.ui.charts import Chart
from flows.ui.zoomable import zoomable

_MOST_COLUMNS = 60


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Facts:
    """Figures in large type, each with the words for what it is."""

    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Cautions:
    items: Sequence[str]


@dataclass(frozen=True)
class Glimpse:
    """A table of which a few rows at a time are enough."""

    listing: Listing


@dataclass(frozen=True)
class Downloads:
    """Files to offer, each under its own name."""

    files: Sequence[Path]


@dataclass(frozen=True, eq=False)
class Plot:
    chart: Chart
    title: str = ""
    caption: str = ""


@dataclass(frozen=True)
class Still:
    """A picture that cannot be zoomed. `image` is an HTML element of our own drawing."""

    image: str
    title: str = ""
    caption: str = ""


Block = str | Heading | Finding | Facts | Cautions | Downloads | Listing | Glimpse | Log | Plot | Still


@dataclass(frozen=True)
class Answer:
    """`details` are for the page's own use, such as the columns to offer in its fields."""

    blocks: Sequence[Block]
    details: Any = None


def drawn(figure: Figure, title: str = "", caption: str = "", **layout: int) -> Plot | Still:
    """The figure as a chart that zooms, if it can be one. `layout` is that of `zoomable`."""
    with figure_style():
        chart = zoomable(figure, **layout)
    return Plot(chart, title, caption) if chart else Still(inline_png(figure), title, caption)


def from_report(sections: Iterable[Section]) -> list[Block]:
    blocks: list[Block] = []
    for section in sections:
        blocks.append(Heading(section.title))
        for block in section.blocks:
            blocks.append(
                drawn(block.figure, block.title, block.caption) if isinstance(block, Picture) else block
            )
    return blocks


def listing(frame: pd.DataFrame, title: str = "", digits: int = 6) -> Listing:
    """A table's cells as text, with gaps left empty."""
    if len(frame.columns) > _MOST_COLUMNS:
        title += f" (the first {_MOST_COLUMNS} columns)"
        frame = frame.iloc[:, :_MOST_COLUMNS]
    columns = [
        ["" if pd.isna(cell) else number(cell, digits) for cell in column.tolist()]
        for _, column in frame.items()
    ]
    kinds = "".join("n" if dtype.kind in "fiu" else "t" for dtype in frame.dtypes)
    return Listing([*map(str, frame.columns)], list(zip(*columns, strict=True)), kinds, title)

"""Showing an answer's blocks. Text goes only into labels and table cells, so it is never read as HTML."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from nicegui import ui

from dfk_core.plain import printable
from flows.report.page import Finding, Listing, Log
from flows.ui.answers import Block, Cautions, Downloads, Facts, Glimpse, Heading, Plot, Still

_ROWS_A_PAGE = 14
_ROWS_A_GLIMPSE = 7


class Display:
    """A column of blocks. Charts are redrawn in place, so that they follow a slider without a flicker."""

    def __init__(self) -> None:
        self._column = ui.element().classes("blocks")
        self._slots: list[_Slot] = []

    def show(self, blocks: Sequence[Block]) -> None:
        while len(self._slots) > len(blocks):
            self._slots.pop().frame.delete()
        with self._column:
            self._slots += [_Slot() for _ in blocks[len(self._slots) :]]
        for slot, block in zip(self._slots, blocks, strict=True):
            slot.show(block)


class _Slot:
    def __init__(self) -> None:
        self.frame = ui.element()
        self._block: Block | None = None
        self._chart: ui.plotly | None = None

    def show(self, block: Block) -> None:
        earlier = self._block
        self._block = block
        if self._chart and isinstance(block, Plot) and _is_same_plot(earlier, block):
            self._chart.update_figure(block.chart)
        elif block != earlier:
            self.frame.clear()
            with self.frame:
                self._chart = _lay_out(block)


def _is_same_plot(earlier: Block | None, plot: Plot) -> bool:
    return isinstance(earlier, Plot) and _looks(earlier) == _looks(plot)


def _looks(plot: Plot) -> tuple[str, str, int]:
    return plot.title, plot.caption, plot.chart["layout"]["height"]


def words(text: str, classes: str = "") -> ui.label:
    return ui.label(printable(text)).classes(classes)


def table_columns(listing: Listing) -> list[dict[str, Any]]:
    """The columns as Quasar's table takes them. Their keys are their positions."""
    names = listing.header or [""] * max(map(len, listing.rows), default=0)
    return [
        {
            "name": str(place),
            "field": str(place),
            "label": printable(name),
            "align": "right" if kind == "n" else "left",
            "classes": f"kind-{kind}",
        }
        for place, (name, kind) in enumerate(zip(names, listing.kinds, strict=False))
    ]


def table_rows(listing: Listing) -> list[dict[str, Any]]:
    return [
        {"id": index, **{str(place): printable(str(cell)) for place, cell in enumerate(row)}}
        for index, row in enumerate(listing.rows)
    ]


def _lay_out(block: Block) -> ui.plotly | None:
    match block:
        case str() if block:
            words(block, "paragraph")
        case Heading():
            words(block.text, "heading").props("role=heading aria-level=2")
        case Finding():
            _finding(block)
        case Facts():
            with ui.element().classes("facts"):
                for figure, what in block.items:
                    with ui.element():
                        words(figure, "figure")
                        words(what)
        case Cautions() if block.items:
            with ui.element().classes("cautions"):
                for caution in block.items:
                    words(caution)
        case Downloads() if block.files:
            with ui.element().classes("downloads"):
                for file in block.files:
                    download = partial(ui.download.file, file, file.name)
                    ui.button(printable(file.name), icon="download", on_click=download).props("outline")
        case Listing():
            _listing(block, _ROWS_A_PAGE)
        case Glimpse():
            _listing(block.listing, _ROWS_A_GLIMPSE)
        case Log():
            _titled(block.title)
            words(block.text, "printed")
            _caption(block.footnote)
        case Still():
            _titled(block.title)
            ui.html(block.image, sanitize=False)
            _caption(block.caption)
        case Plot():
            _titled(block.title)
            chart = ui.plotly(block.chart).style(f"height: {block.chart['layout']['height']}px")
            _caption(block.caption)
            return chart
    return None


def _titled(title: str) -> None:
    if title:
        words(title, "title")


def _caption(caption: str) -> None:
    if caption:
        words(caption, "caption")


def _finding(finding: Finding) -> None:
    with ui.element().classes(f"finding {finding.tone}"):
        words(finding.word, "word")
        words(finding.headline, "headline")
        words(finding.reason, "reason")
        for term, text in (("What it means", finding.meaning), ("What to do", finding.action)):
            if text:
                with ui.element().classes("advice"):
                    words(term, "title")
                    words(text)


def _listing(listing: Listing, rows: int) -> None:
    _titled(listing.title)
    pagination = rows if len(listing.rows) > rows + 1 else None
    table = ui.table(columns=table_columns(listing), rows=table_rows(listing), pagination=pagination)
    table.props("hide-no-data" if listing.header else "hide-no-data hide-header")

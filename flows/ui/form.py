"""A group of fields, each named after the option of the command that it fills."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from nicegui import events, ui
from nicegui.elements.mixins.value_element import ValueElement

from dfk_core.tables.options import MAX_BYTES
from flows.ui.options import Options
from flows.ui.workspace import Workspace

Field = TypeVar("Field", bound=ValueElement)

# The work starts after this pause in typing, or on leaving the field.
TYPING = "debounce=400"


class Form:
    """It keeps its entries in the workspace under `name`, and calls `on_change` after each change."""

    def __init__(self, workspace: Workspace, name: str, on_change: Callable[[], None]) -> None:
        self._workspace = workspace
        self._name = name
        self._memory = workspace.memory[name]
        self._on_change = on_change
        self._readers: dict[str, Callable[[], Any]] = {}

    def options(self) -> Options:
        """The fields that are filled in."""
        entries = {name: read() for name, read in self._readers.items()}
        return {name: entry for name, entry in entries.items() if entry}

    def text(self, name: str, label: str, example: str = "", default: str = "") -> ui.input:
        field = ui.input(label, placeholder=example, value=self._memory.get(name, default)).props(TYPING)
        return self._add(name, field, str.strip)

    def lines(self, name: str, label: str, example: str = "") -> ui.textarea:
        """For an option that may be repeated."""
        field = ui.textarea(label, placeholder=example, value=self._memory.get(name, ""))
        field.props(f"{TYPING} autogrow")
        return self._add(name, field, lambda text: [*filter(None, map(str.strip, text.splitlines()))])

    def switch(self, name: str, label: str) -> ui.checkbox:
        return self._add(name, ui.checkbox(label, value=self._memory.get(name, False)).props("dense"), bool)

    def choice(self, name: str, label: str, choices: dict[str, str]) -> ui.select:
        """`choices` has the words for each value. The first is the default, and "" leaves the option out."""
        field = ui.select(choices, label=label, value=self._memory.get(name, next(iter(choices))))
        return self._add(name, field, str)

    def pick(self, name: str, label: str, *, several: bool = False, blank: str = "") -> ui.select:
        """A choice among names that come later, by `offer`. With `blank`, it may be left to mean that."""
        value = self._memory.get(name)
        field = ui.select(_as_list(value), label=label, value=value, multiple=several, clearable=bool(blank))
        field.props("options-dense")
        if blank:
            field.props["hint"] = blank
        return self._add(name, field, list if several else str)

    def path(self, name: str, label: str, find: Callable[[], list[str]]) -> ui.select:
        """A path that is chosen from what `find` lists in the workspace, or typed."""
        value = self._memory.get(name)
        field = ui.select(
            _as_list(value), label=label, value=value, new_value_mode="add-unique", clearable=True
        )
        field.props("options-dense")
        field.on("focus", lambda: offer(field, find()))
        offer(field, find())
        return self._add(name, field, Path)

    def table(self, name: str, label: str) -> None:
        """A table that is chosen in the workspace's folder, or dropped."""

        async def take(upload: events.UploadEventArguments) -> None:
            saved = self._workspace.new_folder() / "upload"
            await upload.file.save(saved)
            known_as = self._workspace.add_upload(saved, upload.file.name, f"{self._name}.{name}")
            drop.reset()
            refusal.set_text("")
            offer(field, [known_as, *field.options])
            if field.value == known_as:  # A new version of the same file.
                self._on_change()
            field.set_value(known_as)

        def refuse() -> None:
            refusal.set_text(f"Drop one file, of at most {MAX_BYTES // 2**20} MB.")

        with ui.element().classes("table-field").props(f"data-field={name}"):
            field = self.path(name, label, self._workspace.tables)
            drop = ui.upload(
                label="or drop a file here",
                auto_upload=True,
                max_file_size=MAX_BYTES,
                on_upload=take,
                on_rejected=refuse,
            ).props("flat color=white text-color=primary")
            drop.on("failed", lambda: refusal.set_text("The file could not be taken. Drop it again."), [])
            refusal: ui.label = ui.label().classes("refusal")

    def reader(self) -> None:
        """The options of the table reader, folded away."""
        with fold("How to read the files"):
            self.text("header_row", "Line of the column names", "found from the file")
            self.text("names", "Column names, if a file has none", "time,voltage")
            self.text("sheet", "Sheet of a workbook", "name or number")
            self.text("missing", "Code for a missing value", "-999")
            self.text("delimiter", "Delimiter", "comma, semicolon, tab or space")
            self.text("decimal", "Decimal mark", "point or comma")
            self.text("encoding", "Encoding", "cp1251")
            self.text("date_order", "Order in dates", "dmy, mdy or ymd")
            self.text("time_zone", "Time zone", "Europe/Berlin")

    def _add(self, name: str, field: Field, read: Callable[[Any], Any]) -> Field:
        def remember() -> None:
            self._memory[name] = field.value
            self._on_change()

        self._readers[name] = lambda: field.value and read(field.value)
        field.on_value_change(remember)
        return field


def offer(field: ui.select, names: Sequence[str]) -> None:
    """Set what a field offers. What is chosen stays, even if it is not among them."""
    offered = list(dict.fromkeys([*names, *_as_list(field.value)]))
    if offered != field.options:
        field.set_options(offered)


def _as_list(value: str | list[str] | None) -> list[str]:
    return [value] if isinstance(value, str) else list(value or [])


def fold(title: str) -> ui.expansion:
    return ui.expansion(title).props("dense").classes("fold")


def group(title: str = "") -> ui.element:
    """A place for fields that belong together."""
    with ui.element().classes("group") as element:
        if title:
            ui.label(title).classes("title")
    return element

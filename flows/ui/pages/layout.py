"""The frame of a page: its fields on the left, and its results on the right under tabs."""

from collections.abc import Callable, Sequence
from typing import Any

from nicegui import ui


class Layout:
    """Fill `fields` and `views[NAME]`. `on_open` is called when the user, or `open`, changes the view."""

    def __init__(self, views: Sequence[str], on_open: Callable[[], None] | None = None) -> None:
        self._on_open = on_open
        self.fields = ui.element().classes("fields")
        with ui.element().classes("results"):
            first: Any = views[0]  # NiceGUI takes a tab's name here, although its annotation does not say so.
            with ui.tabs(value=first, on_change=self._show).props("active-color=primary") as self._tabs:
                for name in views:
                    ui.tab(name)
            self._tabs.set_visibility(len(views) > 1)
            self.views = {name: ui.element().classes("view") for name in views}
        for name in views[1:]:
            self.views[name].set_visibility(False)

    @property
    def view(self) -> str:
        return str(self._tabs.value)

    def open(self, view: str) -> None:
        self._tabs.set_value(view)

    def _show(self) -> None:
        for name, element in self.views.items():
            element.set_visibility(name == self.view)
        if self._on_open:
            self._on_open()

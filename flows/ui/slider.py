"""A slider that moves the number in a text field. The field holds the value, so any can still be typed."""

from collections.abc import Sequence

import numpy as np
from nicegui import ui

from dfk_core.plain import printable


class Slider:
    def __init__(self, field: ui.input, stops: Sequence[str] = ()) -> None:
        self._field = field
        self._stops: Sequence[str] = ()
        self._is_following = False
        self._slider = ui.slider(min=0, max=1, value=0, on_change=self._move_field).props("dense")
        self._slider.props["aria-label"] = printable(f"{field.label}: slider")
        field.on_value_change(self._follow_field)
        self.set_stops(stops)

    def set_stops(self, stops: Sequence[str]) -> None:
        """The numbers at which the slider can stand, in ascending order and as they would be typed."""
        self._stops = stops
        self._slider.set_enabled(len(stops) > 1)
        self._follow_field()

    def _move_field(self) -> None:
        if not self._is_following and self._stops:
            self._field.set_value(self._stops[int(self._slider.value or 0)])

    def _follow_field(self) -> None:
        self._is_following = True
        self._slider.max = max(len(self._stops) - 1, 1)
        try:
            distances = np.abs(np.array(self._stops, dtype=float) - float(self._field.value or ""))
            self._slider.set_value(int(distances.argmin()))
        except ValueError:
            pass  # The work says what is wrong with the text.
        self._is_following = False

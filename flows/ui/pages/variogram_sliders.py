"""A slider for each number of a variogram. Together they write the model out in the field that names it."""

from functools import partial

from nicegui import ui

from dfk_core.variogram import Variogram
from flows.ui.form import TYPING
from flows.ui.slider import Slider
from flows.ui.work.map import Adjustable

_LABELS = {"sill": "sill", "range": "range", "minor": "range across", "azimuth": "azimuth"}
_AZIMUTHS = [*map(str, range(181))]


class VariogramSliders:
    def __init__(self, place: ui.element, model_field: ui.input) -> None:
        self._model_field = model_field
        self._group = place
        self._stops: tuple[list[str], list[str]] = [], []
        self._terms: list[tuple[str, dict[str, str]]] = []
        self._written: str | None = None

    def show(self, found: Adjustable) -> None:
        """Start from this model, unless it is the one that the sliders have just written."""
        if self._model_field.value == self._written and self._stops == (found.sills, found.ranges):
            return
        self._stops = found.sills, found.ranges
        self._terms = _terms(found.model)
        self._written = None
        stops = {"sill": found.sills[1:], "range": found.ranges, "minor": found.ranges, "azimuth": _AZIMUTHS}
        self._group.clear()
        for kind, parameters in self._terms:
            for name in filter(_LABELS.__contains__, parameters):
                label = "Nugget" if kind == "nugget" else f"{kind.capitalize()} {_LABELS[name]}"
                with self._group, ui.element().classes("setting"):
                    field = ui.input(label, value=parameters[name]).props(TYPING)
                    field.on_value_change(partial(self._write, parameters, name, field))
                    Slider(field, found.sills if kind == "nugget" else stops[name])

    def _write(self, parameters: dict[str, str], name: str, field: ui.input) -> None:
        parameters[name] = field.value or ""
        self._written = " + ".join(
            f"{kind}({', '.join(f'{key}={value}' for key, value in given.items())})"
            for kind, given in self._terms
        )
        self._model_field.set_value(self._written)


def _terms(model: Variogram) -> list[tuple[str, dict[str, str]]]:
    """Each term's kind and its parameters as text, with a nugget even if it is zero."""
    return [
        ("nugget", {"sill": f"{model.nugget:.6g}"}),
        *((part.kind, part.parameters()) for part in model.structures),
    ]

"""`dfk predict` on the campaign in the folder `data`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from dfk_core.kriging import what_if
from dfk_core.plain import plain
from dfk_core.words import number
from flows.emulators.load import Predictor, chosen, load_predictors
from flows.emulators.predict import parse_changes, predict
from flows.emulators.prediction import Prediction
from flows.emulators.slices import predict_slices
from flows.report.axes import Scales
from flows.report.page import Log
from flows.report.style import BLUE, GREEN, ORANGE
from flows.store import read_result
from flows.ui.answers import Answer, Cautions, Plot
from flows.ui.charts import Chart, axis, chart, colour, text
from flows.ui.options import Options
from flows.ui.stops import factor_stops
from flows.ui.workspace import require_inside

_MOST_ABREAST = 4
_MOST_PANELS = 16


@dataclass(frozen=True)
class Setting:
    """A factor to move. `values` are a category's levels, or else the stops of its slider."""

    name: str
    label: str
    middle: str
    values: list[str]
    is_category: bool


@dataclass(frozen=True)
class Controls:
    responses: list[str]
    settings: list[Setting]


def controls(options: Options, out: Path) -> Answer:
    """The details are the `Controls` of the campaign's emulators."""
    emulators, scales = _emulators(options["data"])
    (middle,) = what_if.mid_range(emulators[0].domain).to_dict("records")
    settings = [
        Setting(
            factor.name,
            scales.title(factor.name, most=60),
            number(middle[factor.name], 6),
            [*map(str, factor.levels or ())] if factor.categorical else factor_stops(factor),
            factor.categorical,
        )
        for factor in emulators[0].space.factors
    ]
    return Answer([], Controls([emulator.response for emulator in emulators], settings))


def what_if_set(options: Options, out: Path) -> Answer:
    """The prediction at the factors' values in `set`: a curve, or a number with a slice along each factor."""
    emulators, scales = _emulators(options["data"])
    (emulator,) = chosen(emulators, options["response"], str(options["data"]))
    prediction = predict(emulator, response=emulator.response, changes=parse_changes(options.get("set", [])))
    summary = Log("", prediction.summary())
    cautions = Cautions(prediction.warnings)
    caption = "The line is the predicted mean, and its 95% interval is shaded."
    if f"{emulator.response}_corrected_mean" in prediction.table:
        caption += " Blue is the calibrated model. Green adds the estimated discrepancy, for the real system."
    if prediction.index:
        return Answer([Plot(_curve(prediction, prediction.index, scales), "", caption), cautions, summary])
    caption += " Each panel moves one factor and holds the others at their settings, which the dots mark."
    if len(prediction.factors) > _MOST_PANELS:
        caption += f" The first {_MOST_PANELS} factors are drawn."
    return Answer([summary, Plot(_slices(emulator, prediction.table, scales), "", caption), cautions])


def _emulators(folder: Path) -> tuple[Sequence[Predictor], Scales]:
    result = folder / "result.json"
    return _loaded(folder, result.stat().st_mtime_ns if result.exists() else 0)


@lru_cache(maxsize=1)
def _loaded(folder: Path, version: int) -> tuple[Sequence[Predictor], Scales]:
    """A slider asks again and again, so the emulators are kept until the result's `version` changes."""
    result = read_result(folder)
    for detail in (*result["responses"].values(), result.get("calibration") or {}):
        require_inside(folder / (detail.get("model") or ""), Path.cwd())
    return load_predictors(folder), Scales.of(result["campaign"])


def _curve(prediction: Prediction, index: str, scales: Scales) -> Chart:
    (response,) = prediction.responses
    traces = _bands(prediction.table, index, response)
    return chart(
        traces, 360, showlegend=False, xaxis=axis(scales.title(index)), yaxis=axis(scales.title(response))
    )


def _slices(emulator: Predictor, point: pd.DataFrame, scales: Scales) -> Chart:
    response = emulator.response
    factors = emulator.space.factors[:_MOST_PANELS]
    slices = predict_slices(emulator, point)
    rows = -(-len(factors) // _MOST_ABREAST)
    columns = -(-len(factors) // rows)
    traces = []
    axes = {}
    for place, factor in enumerate(factors):
        name = factor.name
        suffix = str(place + 1) if place else ""
        line = _bars(slices[name], name, response) if factor.categorical else None
        dot = {
            **_points(point, name, f"{response}_mean"),
            "mode": "markers",
            "marker": {"color": ORANGE, "size": 10},
        }
        for trace in (*([line] if line else _bands(slices[name], name, response)), dot):
            traces.append({**trace, "xaxis": f"x{suffix}", "yaxis": f"y{suffix}"})
        kind = "category" if factor.categorical else "log" if factor.log else "linear"
        axes[f"xaxis{suffix}"] = axis(scales.title(name), type=kind, nticks=4)
        is_first = place % columns == 0
        down = axis(scales.title(response) if is_first else "", showticklabels=is_first)
        axes[f"yaxis{suffix}"] = {**down, "matches": "y"} if place else down
    grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.12, "ygap": 0.36}
    return chart(traces, 130 + 160 * rows, showlegend=False, grid=grid, **axes)


def _points(table: pd.DataFrame, x: str, y: str) -> dict[str, Any]:
    across = [text(value) if isinstance(value, str | bool) else value for value in plain(table[x])]
    return {"x": across, "y": plain(table[y]), "hoverinfo": "x+y"}


def _bands(table: pd.DataFrame, x: str, response: str) -> list[dict[str, Any]]:
    """The mean in its interval, and likewise that of the real system if a calibration gives one."""
    traces = []
    for name, ink in ((response, BLUE), (f"{response}_corrected", GREEN)):
        if f"{name}_mean" in table:
            edge = {"mode": "lines", "line": {"width": 0, "color": ink}}
            traces += [
                {**_points(table, x, f"{name}_lower"), **edge},
                {
                    **_points(table, x, f"{name}_upper"),
                    **edge,
                    "fill": "tonexty",
                    "fillcolor": colour(ink, 0.2),
                },
                {**_points(table, x, f"{name}_mean"), "mode": "lines", "line": {"color": ink}},
            ]
    return traces


def _bars(table: pd.DataFrame, x: str, response: str) -> dict[str, Any]:
    half = plain(table[f"{response}_upper"] - table[f"{response}_mean"])
    interval = {"array": half, "color": colour(BLUE, 0.3), "thickness": 12, "width": 0}
    return {
        **_points(table, x, f"{response}_mean"),
        "mode": "markers",
        "marker": {"color": BLUE},
        "error_y": interval,
    }

"""Measured and simulated histories on a true time axis, with the gap and the tolerance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from flows.report.axes import GUIDE, WIDTH, Scales, floats, legend
from flows.report.page import Result
from flows.report.style import BLUE, GREEN, INK, MUTED, ORANGE, RED

# With more readings than this, dots would hide the model, and a thin line is drawn.
_MOST_DOTS = 250
# A step this many times the usual one is a break in the record, which no line should bridge.
_BREAK = 10
_LIMIT: dict[str, Any] = {"color": GREEN, "lw": 1.0, "ls": "--", "zorder": 3}
_PURPOSES = {
    "measured": ("measured", "simulated", "measured \u2212 simulated"),
    "versions": ("current", "baseline", "current \u2212 baseline"),
}


def history(
    name: str,
    index: str,
    trace: Result,
    scales: Scales,
    worst: Sequence[float | str] | None = None,
    purpose: str = "measured",
) -> Figure:
    """The curves above and their gap below. `worst` is the stretch of the index to mark."""
    measured, simulated, gap = _PURPOSES[purpose]
    figure = Figure(figsize=(WIDTH, 4.8))
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    _curves(above, trace, measured, simulated)
    _gap(below, trace)
    above.set_ylabel(scales.title(name, most=28))
    below.set_ylabel(gap)
    for axes in (above, below):
        axes.grid(axis="y")
        if worst is not None:
            start, end = _along(worst)
            axes.axvspan(start, end, color=RED, alpha=0.12, lw=0.8, label="worst stretch", zorder=0)
    if isinstance(trace["model_index"][0], str):
        locator = AutoDateLocator(minticks=4, maxticks=9)
        below.xaxis.set_major_locator(locator)
        below.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    below.set_xlabel(scales.title(index, most=48))
    figure.align_ylabels()
    legend(figure)
    return figure


def _curves(axes: Axes, trace: Result, measured: str, simulated: str) -> None:
    x = _along(trace["model_index"])
    if trace["tube_lower"] is not None:
        lower = floats(trace["tube_lower"])
        upper = floats(trace["tube_upper"])
        axes.fill_between(x, lower, upper, color=GREEN, alpha=0.16, lw=0, label="tolerance")
    axes.plot(x, floats(trace["model"]), color=BLUE, lw=1.3, label=simulated, zorder=3)
    for record in trace["records"]:
        stamps = _along(record["index"])
        values = floats(record["observed"])
        covered = (stamps >= x[0]) & (stamps <= x[-1])
        _readings(axes, stamps[covered], values[covered], len(stamps), INK, measured)
        for outside in (stamps < x[0], stamps > x[-1]):
            if outside.any():
                _readings(axes, stamps[outside], values[outside], len(stamps), ORANGE, "not compared")


def _gap(axes: Axes, trace: Result) -> None:
    x = _along(trace["index"])
    axes.axhline(0, **GUIDE)
    _readings(axes, x, floats(trace["gap"]), len(x), INK, None)
    if trace["gap_lower"] is None:
        return
    axes.plot(x, floats(trace["gap_lower"]), **_LIMIT)
    axes.plot(x, floats(trace["gap_upper"]), **_LIMIT)
    if trace["band_index"]:
        middles = _along(trace["band_index"])
        lower = floats(trace["lower"])
        upper = floats(trace["upper"])
        axes.fill_between(middles, lower, upper, color=MUTED, alpha=0.3, lw=0, label="band", zorder=2.5)


def _readings(axes: Axes, x: np.ndarray, y: np.ndarray, count: int, color: str, name: str | None) -> None:
    if count <= _MOST_DOTS:
        axes.plot(x, y, ls="none", marker="o", ms=3.5 if count < 80 else 2.2, mew=0, color=color, label=name)
        return
    steps = np.diff(x).astype(float)
    breaks: np.ndarray | list[int] = (
        1 + np.flatnonzero(steps > _BREAK * np.quantile(steps, 0.9)) if len(steps) else []
    )
    axes.plot(np.insert(x, breaks, x[breaks]), np.insert(y, breaks, np.nan), color=color, lw=0.6, label=name)


def _along(stamps: Sequence[float | str]) -> np.ndarray:
    dated = any(isinstance(stamp, str) for stamp in stamps[:1])
    return np.array(stamps, dtype="datetime64[us]" if dated else float)

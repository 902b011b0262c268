"""Plots of the emulator: how it converged, how far to trust it, and what it shows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.special import ndtri

from dfk_core.design.feasible import central_point
from dfk_core.design.space import FactorSpace
from dfk_core.kriging import Kriging
from dfk_core.kriging.fitted import LeaveOneOut
from dfk_core.sensitivity import SobolIndices, main_effects
from flows.report.axes import (
    GUIDE,
    Scales,
    dots,
    few_ticks,
    floats,
    label_rows,
    legend,
    parity,
    room,
    row_of,
    some,
)
from flows.report.page import Result
from flows.report.style import BLUE, INK, ORANGE, label, plain_log_ticks

MOST_BARS = 15


def convergence(name: str, history: Sequence[Result], stopped_by: str | None, scales: Scales) -> Figure:
    figure, (axes,) = row_of(1, 2.7)
    batches = floats([entry["batch"] for entry in history])
    rimse, crossed = (floats([entry[key].get(name) for entry in history]) for key in ("rimse", "cv_error"))
    size = 4 if len(history) <= 64 else 0
    axes.plot(batches, rimse, "o-", ms=size, color=BLUE, label="predicted error (RIMSE)")
    axes.plot(batches, crossed, "s--", ms=size, lw=1.2, color=ORANGE, label="cross-validation error")
    if stopped_by:
        axes.axvline(batches[-1], color=INK, ls=":", lw=1.2, label=f"stopped: {stopped_by}")
    errors = np.concatenate([rimse, crossed])
    if np.nanmin(errors) > 0 and np.nanmax(errors) > 10 * np.nanmin(errors):
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis)
    else:
        axes.set_ylim(0, 1.1 * np.nanmax(errors) or 1)
    ticks = history[:: -max(1, -(-len(history) // 12))]
    axes.set_xticks(
        [tick["batch"] for tick in ticks], [f"{tick['batch']}\n{tick['runs']:,}" for tick in ticks]
    )
    axes.set(xlabel="batch, and runs so far", ylabel=scales.title(name, "error in\n", 22))
    legend(figure)
    return figure


def standardised(left_out: LeaveOneOut) -> np.ndarray:
    errors = left_out.observed - left_out.mean
    return np.divide(errors, left_out.sd, out=np.zeros(len(errors)), where=left_out.sd > 0)


def leave_one_out(name: str, left_out: LeaveOneOut, scales: Scales) -> Figure:
    figure, (first, second, third) = row_of(3, 2.5)
    parity(first, left_out.mean, left_out.observed)
    first.set(title="Prediction", ylabel=scales.title(name, "simulated\n", 20))
    errors = standardised(left_out)
    shown = some(np.abs(errors))
    second.axhspan(-1.96, 1.96, color=BLUE, alpha=0.12, lw=0)
    second.axhline(0, **GUIDE)
    dots(second, left_out.mean[shown], errors[shown])
    second.set(title="Error", ylabel="error / its predicted sd", xscale=first.get_xscale())
    for panel in (first, second):
        panel.set_xlabel(scales.title(name, "predicted ", 18))
        if panel.get_xscale() == "log":
            plain_log_ticks(panel.xaxis, most=4)
        else:
            panel.xaxis.set_major_locator(few_ticks(left_out.mean + 0.5, 4))
    parity(third, ndtri((np.arange(len(errors)) + 0.5) / len(errors)), np.sort(errors))
    third.set(title="Normal quantile plot", xlabel="normal quantile", ylabel="error / its predicted sd")
    return figure


def shares(name: str, factors: Sequence[str], indices: SobolIndices) -> Figure:
    order = np.argsort(-indices.total)[:MOST_BARS]
    figure, (axes,) = row_of(1, 1.05 + 0.27 * len(order))
    places = np.arange(len(order))
    bars = [
        (indices.first, indices.first_lower, indices.first_upper, -0.19, BLUE, "alone"),
        (indices.total, indices.total_lower, indices.total_upper, 0.19, "#a9c5de", "with its interactions"),
    ]
    for share, lower, upper, shift, colour, text in bars:
        axes.barh(places + shift, share[order], height=0.36, color=colour, label=text)
        axes.hlines(places + shift, lower[order], upper[order], color=INK, lw=0.9)
    axes.set_yticks(places, [label(factors[i], 30) for i in order], color=INK)
    axes.tick_params(axis="y", length=0)
    axes.set(xlim=(0, 1), ylim=(len(order) - 0.4, -0.6), xlabel=f"share of the variance of {label(name)}")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y", visible=False)
    axes.grid(axis="x")
    legend(figure)
    return figure


def centre(model: Kriging, space: FactorSpace) -> np.ndarray:
    """The middle of the region. A category that never ran well is unknown to the model, so is not used."""
    if space.constraints:
        return central_point(space)
    point = np.full(len(space), 0.5)
    for column in space.categorical:
        point[column] = model.points[:, column].min()
    return point


def slices(name: str, model: Kriging, space: FactorSpace, chosen: Sequence[int], scales: Scales) -> Figure:
    figure, panels = row_of(len(chosen), 2.6 if len(chosen) <= 4 else 2.0, sharey=True)
    effects = main_effects(model, space=space) if len(space) > 1 else None
    middle = centre(model, space)
    for panel, index in zip(panels, chosen, strict=True):
        factor = space.factors[index]
        # The emulator knows nothing of a distribution's tails beyond the runs, and goes flat there.
        ends = (0.0, 1.0) if factor.distribution is None else np.quantile(model.points[:, index], [0, 1])
        line = np.tile(middle, (101, 1))
        line[:, index] = np.linspace(ends[0], ends[1], len(line))
        line = np.unique(space.snap(np.vstack([line, middle]) if space.constraints else line), axis=0)
        if factor.categorical:
            line = line[np.isin(line[:, index], model.points[:, index])]
        mean, sd = np.where(space.contains(line), model.predict(line, return_std=True), np.nan)
        x = scales.place(panel, factor.name, factor.decode(line[:, index]).tolist(), room(panels))
        discrete = factor.categorical or len(line) <= 3
        if discrete:
            panel.vlines(x, mean - 1.96 * sd, mean + 1.96 * sd, color=BLUE, alpha=0.25, lw=6)
        else:
            panel.fill_between(x, mean - 1.96 * sd, mean + 1.96 * sd, color=BLUE, alpha=0.2, lw=0)
        marks: dict[str, Any] = {"ls": "none", "marker": "o"} if discrete else {}
        panel.plot(x, mean, color=BLUE, label="slice" if effects else "emulator", **marks)
        if effects:
            grid, average = effects[index].grid, effects[index].mean
            kept = (grid >= line[0, index] - 1e-9) & (grid <= line[-1, index] + 1e-9)
            at = np.interp(grid[kept], line[:, index], x)
            marks = (
                {"ls": "none", "marker": "_", "ms": 14, "mew": 1.4} if discrete else {"ls": "--", "lw": 1.2}
            )
            panel.plot(at, average[kept], color=ORANGE, label="average over the other factors", **marks)
        else:
            left_out = model.leave_one_out()
            shown, at = some(np.abs(standardised(left_out))), model.points[:, 0]
            at = np.interp(at, line[:, 0], x) if factor.categorical else factor.decode(at)
            dots(panel, at[shown], left_out.observed[shown], INK, ms=4, label="runs")
    label_rows(figure, scales.title(name, most=24))
    legend(figure)
    return figure

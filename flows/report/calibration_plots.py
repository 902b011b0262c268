"""A calibration's pictures: the posterior, the fit before and after, and what remains."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dfk_core.words import name_site
from flows.report.axes import (
    GUIDE,
    MOST_PANELS,
    WIDTH,
    Scales,
    floats,
    is_categorical,
    label_rows,
    legend,
    room,
    row_of,
)
from flows.report.page import Result
from flows.report.style import BLUE, INK, MUTED, ORANGE, RED, label, plain_log_ticks

MOST_RECORDS = 4
_MOST_PAIRED = 5
_MOST_DRAWS = 400
_BINS = 30
# A posterior narrower than this share of its prior would be a mere line, so the picture closes in on it.
_NARROW = 0.08


def prior_and_posterior(parameters: Result, draws: pd.DataFrame, scales: Scales) -> Figure:
    figure, panels = row_of(len(parameters), 2.3)
    figure.set_layout_engine("constrained", wspace=0.06)
    for axes, (name, parameter) in zip(panels, parameters.items(), strict=True):
        if parameter["probabilities"] or draws[name].nunique() < _BINS // 2:
            _levels(axes, name, parameter, draws[name], scales, room(panels))
        else:
            _densities(axes, name, parameter, draws[name].to_numpy(dtype=float), scales, room(panels))
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    legend(figure)
    return figure


def _levels(axes: Axes, name: str, parameter: Result, values: pd.Series, scales: Scales, most: int) -> None:
    prior = pd.Series(parameter["prior"]).value_counts()
    posterior = values.value_counts()
    x = scales.place(axes, name, [*prior.index, *posterior.index], most)
    width = 0.7 * np.diff(np.unique(x)).min(initial=np.ptp(x) or 1.0)
    axes.bar(x[: len(prior)], prior / prior.max(), width, color=MUTED, alpha=0.25, label="prior")
    axes.bar(x[len(prior) :], posterior / posterior.max(), 0.6 * width, color=BLUE, label="posterior")


def _densities(
    axes: Axes, name: str, parameter: Result, values: np.ndarray, scales: Scales, most: int
) -> None:
    quantiles = floats(parameter["prior"])
    # Equal steps in probability are equal ratios in a prior on a log scale.
    in_logs = quantiles[0] > 0 and np.allclose(quantiles[1:] / quantiles[:-1], quantiles[1] / quantiles[0])
    forward, back = (np.log, np.exp) if in_logs else (np.asarray, np.asarray)
    edges = forward(quantiles)
    low, high = np.quantile(forward(values), [0.001, 0.999])
    counts, bins = np.histogram(forward(values), _BINS, (low, high))
    prior = 1 / np.maximum(np.diff(edges), 1e-300)
    axes.stairs(prior / prior.max(), back(edges), fill=True, color=MUTED, alpha=0.25, label="prior")
    axes.stairs(counts / counts.max(), back(bins), fill=True, color=BLUE, alpha=0.85, label="posterior")
    shown = np.array([min(edges[0], low), max(edges[-1], high)])
    if np.diff(edges).max() > 0.2 * np.ptp(edges):
        shown = np.array([min(edges[1], low), max(edges[-2], high)])  # Without a distribution's far tails.
    if high - low < _NARROW * np.ptp(shown):
        shown = np.array([low - (high - low), high + (high - low)])
    axes.set_xlim(*back(shown))
    axes.set_xlabel(scales.title(name, most=most))
    if in_logs:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis, most=4)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(max(most // 8, 3)))


def most_related(parameters: Result, draws: pd.DataFrame) -> list[str]:
    """The numeric parameters that are most correlated with another, in their own order."""
    names = [name for name, parameter in parameters.items() if not parameter["probabilities"]]
    correlations = draws[names].corr("spearman").abs().fillna(0) - np.eye(len(names))
    chosen = correlations.max().nlargest(_MOST_PAIRED).index
    return [name for name in names if name in chosen]


def pairs(draws: pd.DataFrame, best: Result, scales: Scales) -> Figure:
    names = list(draws)
    size = len(names) - 1
    figure = Figure(figsize=(WIDTH, 1.6 + 1.25 * size))
    grid = figure.subplots(size, size, sharex="col", sharey="row", squeeze=False)
    shown = draws[:_MOST_DRAWS]
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        across, up = names[column], names[row + 1]
        axes.plot(shown[across], shown[up], "o", ms=2.5, mew=0, alpha=0.45, color=BLUE)
        axes.plot(best[across], best[up], "x", ms=7, mew=1.6, color=RED)
        axes.locator_params(nbins=3 if size > 2 else 5)
        if row == size - 1:
            axes.set_xlabel(scales.title(across, most=20))
        if column == 0:
            axes.set_ylabel(scales.title(up, most=16))
    figure.align_ylabels()
    return figure


def along(fit: Result, index: str | None) -> str | None:
    """The index, or else the one numeric factor that varies, if there is one."""
    varying = _varying(fit)
    if index is None and len(varying) == 1 and not is_categorical(fit["settings"][varying[0]]):
        return varying[0]
    return index


def site_count(fit: Result, index: str) -> int:
    return len(set(zip(*(values for name, values in fit["settings"].items() if name != index), strict=True)))


def records(fit: Result, index: str) -> list[tuple[str, np.ndarray]]:
    """The title and the rows of each site's curve, for the sites that fit worst."""
    factors = [name for name in _varying(fit) if name != index]
    table = pd.DataFrame(fit["settings"])
    if not factors:
        return [("", table.sort_values(index).index.to_numpy())]
    squares = (floats(fit["observed"]) - floats(fit["after"]["mean"])) ** 2
    sites = [rows.index.to_numpy() for _, rows in table.sort_values(index).groupby(factors)]
    worst = np.argsort([-squares[rows].mean() for rows in sites])[:MOST_RECORDS]
    titles = [label(name_site(table[factors].loc[rows[:1]].to_dict("records")[0]), 48) for rows in sites]
    return [(titles[number], sites[number]) for number in sorted(worst)]


def before_and_after(name: str, fit: Result, index: str | None, scales: Scales) -> Figure:
    observed = floats(fit["observed"])
    axis = along(fit, index)
    if axis is None:
        figure, panels = row_of(2, 3.2, sharex=True, sharey=True)
        for axes, key in zip(panels, ("before", "after"), strict=True):
            axes.axline((observed[0], observed[0]), slope=1, **GUIDE)
            _measurements(axes, floats(fit[key]["mean"]), observed, np.array(fit["held_out"]))
            axes.set(title=f"{key.capitalize()} calibration", xlabel=scales.title(name, "simulated "))
        label_rows(figure, scales.title(name, "measured "))
    else:
        figure, curves = _curve_panels(fit, axis, scales)
        for axes, x, rows in curves:
            _band(axes, x, fit["before"], rows, MUTED, "before", ls="--")
            _band(axes, x, fit["after"], rows, BLUE, "after")
            _measurements(axes, x, observed[rows], np.array(fit["held_out"])[rows])
        # The prior's band may be many times as tall as the data.
        low, high = figure.axes[0].get_ylim()
        margin = 0.5 * np.ptp(observed) or np.inf
        figure.axes[0].set_ylim(max(low, observed.min() - margin), min(high, observed.max() + margin))
        figure.supylabel(scales.title(name), size="medium")
    legend(figure)
    return figure


def remainder(name: str, fit: Result, index: str | None, scales: Scales) -> Figure:
    gaps = floats(fit["observed"]) - floats(fit["after"]["mean"])
    held_out, discrepancy = np.array(fit["held_out"]), fit["discrepancy"]
    if axis := along(fit, index):
        figure, curves = _curve_panels(fit, axis, scales)
        for axes, x, rows in curves:
            if discrepancy:
                _band(axes, x, discrepancy, rows, BLUE, "discrepancy")
            _measurements(axes, x, gaps[rows], held_out[rows])
    else:
        settings = {key: fit["settings"][key] for key in _varying(fit)[:MOST_PANELS]}
        settings = settings or {"measurement": list(range(1, len(gaps) + 1))}
        figure, panels = row_of(len(settings), 2.8, sharey=True)
        for axes, (factor, values) in zip(panels, settings.items(), strict=True):
            x = scales.place(axes, factor, values, room(panels))
            _measurements(axes, x, gaps, held_out)
            if discrepancy:
                _bars(axes, x, discrepancy)
    for axes in figure.axes:
        axes.axhline(0, **GUIDE)
    figure.supylabel(scales.title(name, "gap in "), size="medium")
    legend(figure)
    return figure


def _varying(fit: Result) -> list[str]:
    return [name for name, values in fit["settings"].items() if len(set(values)) > 1]


def _curve_panels(
    fit: Result, axis: str, scales: Scales
) -> tuple[Figure, list[tuple[Axes, np.ndarray, np.ndarray]]]:
    """A figure, and for each curve its panel, its places along the axis and its rows."""
    curves = records(fit, axis)
    columns = min(len(curves), 2)
    lines = -(-len(curves) // columns)
    figure = Figure(figsize=(WIDTH, 0.9 + 2.1 * lines))
    panels = list(figure.subplots(lines, columns, sharey=True, squeeze=False).flat)
    for spare in panels[len(curves) :]:
        spare.remove()
    found = []
    for axes, (title, rows) in zip(panels, curves, strict=False):
        axes.set_title(title)
        axes.grid(axis="y")
        found.append((axes, _place(axes, axis, [fit["settings"][axis][row] for row in rows], scales), rows))
    return figure, found


def _place(axes: Axes, name: str, values: Sequence[Any], scales: Scales) -> np.ndarray:
    if not isinstance(values[0], str):
        return scales.place(axes, name, values, most=36)
    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.set_xlabel(scales.title(name))
    return np.array(values, dtype="datetime64[us]")


def _band(
    axes: Axes, x: np.ndarray, band: Mapping[str, Any], rows: np.ndarray, color: str, name: str, ls: str = "-"
) -> None:
    lower, mean, upper = (floats(band[key])[rows] for key in ("lower", "mean", "upper"))
    axes.fill_between(x, lower, upper, color=color, alpha=0.2, lw=0)
    axes.plot(x, mean, color=color, ls=ls, lw=1.3 if len(x) < 250 else 0.7, label=name, zorder=3)


def _bars(axes: Axes, x: np.ndarray, band: Mapping[str, Any]) -> None:
    """One bar for each site, a little to the right of its measurements."""
    x, lower, mean, upper = np.unique([x, *(floats(band[key]) for key in ("lower", "mean", "upper"))], axis=1)
    if axes.get_xscale() == "linear":
        x = x + 0.03 * np.ptp(x)
    axes.vlines(x, lower, upper, color=BLUE, alpha=0.3, lw=1.5)
    axes.plot(x, mean, "_", color=BLUE, ms=7, mew=1.5, label="discrepancy")


def _measurements(axes: Axes, x: np.ndarray, y: np.ndarray, held_out: np.ndarray) -> None:
    size = 3.5 if len(x) < 250 else 1.6
    for rows, marker, color, name in ((~held_out, "o", INK, "measured"), (held_out, "D", ORANGE, "held out")):
        if rows.any():
            axes.plot(x[rows], y[rows], marker, ms=size, mew=0, color=color, label=name, zorder=4)

"""The charts of a variable's distribution and of its variogram."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from dfk_core.kriging.kernels import Array
from dfk_core.spatial import Choice, Description, Samples
from dfk_core.variogram import EmpiricalVariogram, Rose, Variogram
from dfk_core.variogram.models import ellipse_axes
from flows.geo.maps import draw_map, scale
from flows.geo.options import Source
from flows.geo.outputs import Sites
from flows.report.style import BLUE, INK, MUTED, ORANGE, RED, figure_style, label, plain_log_ticks


@figure_style()
def description_figure(source: Source, points: Array, values: Array, found: Description) -> Figure:
    figure = Figure(figsize=(12.5, 7.6))
    post, box, frequency, cumulative, normal, lognormal = figure.subplots(2, 3).ravel()
    name, ordered = label(source.value, 30), np.sort(values)
    sites = Sites(pd.DataFrame(points, columns=[source.x, source.y]), source.x, source.y)
    draw_map(post, sites, values, f"{name}: {len(values):,} values", scale(values, log=found.skewness > 1))
    _box_plot(box, values, found, name)
    frequency.hist(
        values, int(np.clip(np.sqrt(len(values)) * 1.5, 5, 60)), color=BLUE, edgecolor="white", linewidth=0.4
    )
    frequency.set(title="Frequency", xlabel=name, ylabel="count")
    frequency.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    cumulative.ecdf(values)
    cumulative.set(title="Cumulative frequency", xlabel=name, ylabel="share at or below")
    _probability_plot(normal, ordered, name, log=False)
    if (ordered > 0).any():
        _probability_plot(lognormal, ordered, name, log=True)
    else:
        _explain(lognormal, "No log-probability chart:\nno value is above zero.")
    return figure


def _box_plot(axes: Axes, values: Array, found: Description, name: str) -> None:
    inside = np.delete(values, [*found.suspect, *found.highly_suspect])
    box = {"med": found.median, "q1": found.lower_quartile, "q3": found.upper_quartile}
    whiskers = {"whislo": inside.min(), "whishi": inside.max()}
    axes.bxp([box | whiskers], widths=0.35, showfliers=False, medianprops={"color": BLUE, "linewidth": 2})
    kinds = [("suspect", found.suspect, "o", ORANGE), ("highly suspect", found.highly_suspect, "^", RED)]
    for word, rows, marker, colour in kinds:
        axes.plot(
            np.ones(len(rows)),
            values[rows],
            marker,
            color=colour,
            fillstyle="none",
            label=f"{word}: {len(rows)}",
        )
    axes.set(title="Box plot and outliers", ylabel=name, xticks=[], xlim=(0.6, 1.9))
    axes.legend(loc="upper right")


def _probability_plot(axes: Axes, ordered: Array, name: str, log: bool) -> None:
    scores = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    shown = ordered > 0 if log else np.full(len(ordered), True)
    axes.plot(ordered[shown], scores[shown], ".", markersize=3.5, rasterized=len(ordered) > 5000)
    line = np.log(ordered[shown]) if log else ordered
    if np.ptp(line) > 0:
        ends = np.polynomial.Polynomial.fit(scores[shown], line, 1)(scores[shown][[0, -1]])
        axes.plot(np.exp(ends) if log else ends, scores[shown][[0, -1]], color=MUTED, linewidth=0.8)
        if not log:
            axes.set_xlim(line[0] - 0.05 * np.ptp(line), line[-1] + 0.05 * np.ptp(line))
    percents = [p for p in (0.1, 1, 5, 25, 50, 75, 95, 99, 99.9) if abs(ndtri(p / 100)) <= scores[-1] + 0.3]
    axes.set_yticks(ndtri(np.array(percents) / 100), [f"{p:g}%" for p in percents])
    title = "Log-probability (straight if lognormal)" if log else "Probability (straight if normal)"
    hidden = f" ({(~shown).sum()} at or below zero not shown)" * (not shown.all())
    axes.set(title=title, xlabel=name + hidden)
    axes.grid(True)
    if log:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)


def _explain(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", color=MUTED, transform=axes.transAxes)
    axes.set_axis_off()


@figure_style()
def variogram_figure(data: Samples, choice: Choice, directional: Sequence[EmpiricalVariogram]) -> Figure:
    figure = Figure(figsize=(13, 4.4))
    omni, model = choice.empirical, choice.model
    left = figure.add_subplot(1, 3, 1)
    middle = figure.add_subplot(1, 3, 2, sharex=left)
    lags = np.linspace(0, omni.cutoff, 300)[1:]
    left.scatter(
        omni.lag, omni.gamma, 8 + 50 * omni.pairs / omni.pairs.max(), BLUE, label="data (area by pairs)"
    )
    azimuths = range(0, 180, 10)
    anisotropic = any(part.minor for part in model.structures)
    curve = np.mean([model(lags, azimuth) for azimuth in azimuths], axis=0)
    left.plot(lags, curve, color=INK, label="model, mean of all directions" if anisotropic else "model")
    left.axhline(data.values.var(), color=MUTED, linestyle=":", linewidth=1, label="variance of the data")
    _directions(middle, directional, model, lags, anisotropic)
    for axes, title in (
        (left, f"Variogram of {label(data.name)}"),
        (middle, "By azimuth, clockwise from north"),
    ):
        axes.set(title=title, xlabel="distance", ylabel="semivariance", xlim=(0, 1.02 * omni.cutoff))
        axes.set_ylim(bottom=0)
        axes.legend(loc="best", ncols=2 if axes is middle else 1)
    if choice.rose:
        _rose(figure.add_subplot(1, 3, 3, projection="polar"), choice.rose)  # type: ignore[arg-type]
    else:
        _explain(
            figure.add_subplot(1, 3, 3),
            "No rose of ranges: the data are too few,\non one line, or pure nugget.",
        )
    figure.supxlabel(f"{label(model, 170)}; ranges are practical", fontsize=9, color=MUTED)
    return figure


def _directions(
    axes: Axes, directional: Sequence[EmpiricalVariogram], model: Variogram, lags: Array, anisotropic: bool
) -> None:
    shown = [each for each in directional if len(each.lag)][:12]
    for each, marker in zip(shown, cycle("os^Dv"), strict=False):
        style = {"linewidth": 0 if anisotropic else 0.6, "markersize": 3.5, "label": f"{each.azimuth:g}°"}
        (line,) = axes.plot(each.lag, each.gamma, marker=marker, **style)  # type: ignore[arg-type]
        if anisotropic:
            axes.plot(lags, model(lags, each.azimuth), color=line.get_color(), linewidth=1.2)
    if not anisotropic or not shown:
        axes.plot(lags, model(lags), color=INK, label="model")


def _rose(axes: PolarAxes, rose: Rose) -> None:
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    angles = np.radians(np.r_[rose.azimuths, rose.azimuths + 180])
    # One outline for all the petals is drawn several times faster than a bar for each.
    edges = angles[:, None] + np.radians([-8, -8, -4, 0, 4, 8, 8])
    lengths = np.tile(rose.ranges, 2)[:, None] * [0, 1, 1, 1, 1, 1, 0]
    axes.fill(edges.ravel(), lengths.ravel(), color=BLUE, alpha=0.55, linewidth=0)
    axes.set_ylim(0, 1.05 * max(rose.ranges.max(), rose.major))
    around = np.linspace(0, 2 * np.pi, 361)
    units = np.column_stack([np.sin(around), np.cos(around)]) @ ellipse_axes(
        rose.azimuth, rose.major, rose.minor
    )
    axes.plot(around, 1 / np.linalg.norm(units, axis=1), color=ORANGE)
    axes.set_thetagrids([0, 45, 90, 135, 180, 225, 270, 315], ["N", "45°", "E", "135°", "S", "", "W", ""])
    axes.yaxis.set_major_locator(MaxNLocator(3, prune="lower"))
    axes.set_rlabel_position(rose.azimuth + 90)
    axes.tick_params(axis="y", labelcolor=INK)
    axes.set_title(f"Rose of ranges: {rose.major:.4g} along {rose.azimuth:.0f}°, {rose.minor:.4g} across")

"""Plots of a response that is a curve: its runs, its emulator's errors, and what drives it when."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from dfk_core.curves import CurveEmulator
from dfk_core.curves.curve import DATES, Array
from dfk_core.curves.family import evenly
from dfk_core.curves.sensitivity import CurveSensitivity
from flows.report.axes import WIDTH, Scales, legend, row_of
from flows.report.style import BLUE, INK, MUTED, ORANGE, SEQUENTIAL, label, plain_log_ticks

MOST_CURVES = 40
MOST_FACTORS = 6
_DASHES = ("-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)))


def runs(emulator: CurveEmulator, column: int, scales: Scales) -> Figure:
    """The curves, coloured by the factor in this column."""
    model, factor = emulator.model, emulator.space.factors[column]
    left_out = model.leave_one_out()
    shown = evenly(len(left_out.rows), MOST_CURVES)
    values = factor.decode(model.points[left_out.rows[shown], column])
    figure, (axes,) = row_of(1, 3.0)
    levels = None
    if factor.categorical:
        levels, values = np.unique(np.asarray(values, dtype=str), return_inverse=True)
    colours = ScalarMappable((LogNorm if factor.log else Normalize)(), colormaps[SEQUENTIAL])
    stamps = model.stamps(left_out.positions)
    for curve, colour in zip(left_out.observed[shown], colours.to_rgba(values.astype(float)), strict=True):
        axes.plot(stamps, curve, color=colour, lw=0.9)
    bar = figure.colorbar(colours, ax=axes, label=scales.title(factor.name, most=24), pad=0.02)
    if levels is not None:
        ticks = evenly(len(levels), 12)
        bar.set_ticks(ticks.tolist(), labels=[label(levels[tick], 14) for tick in ticks])
    elif factor.log:
        plain_log_ticks(bar.ax.yaxis)
    axes.set_ylabel(scales.title(emulator.response, most=28))
    _index_axis(axes, emulator, scales, ticks=9)
    return figure


def leave_one_out(emulator: CurveEmulator, scales: Scales) -> Figure:
    left_out = emulator.model.leave_one_out()
    stamps = emulator.model.stamps(left_out.positions)
    sizes = _root_mean_square(left_out.errors, axis=1)
    order = np.argsort(sizes)[: np.isfinite(sizes).sum()]
    figure, (typical, worst, errors) = row_of(3, 2.7)
    for axes, row, title in ((typical, order[len(order) // 2], "Typical"), (worst, order[-1], "Worst")):
        mean = left_out.observed[row] + left_out.errors[row]
        reach = 1.96 * left_out.sd[row]
        axes.fill_between(stamps, mean - reach, mean + reach, color=BLUE, alpha=0.2, lw=0)
        axes.plot(stamps, left_out.observed[row], color=INK, lw=1.0, label="simulated")
        axes.plot(stamps, mean, color=BLUE, ls="--", lw=1.3, label="predicted")
        axes.set_title(f"{title} prediction")
    typical.set_ylabel(scales.title(emulator.response, most=22))
    counts = np.isfinite(left_out.observed).sum(axis=0)
    deviations = left_out.observed - np.nansum(left_out.observed, axis=0) / np.maximum(counts, 1)
    errors.plot(stamps, _root_mean_square(deviations, axis=0), color=MUTED, ls=":", label="sd of the curves")
    errors.plot(stamps, _root_mean_square(left_out.errors, axis=0), color=ORANGE, lw=1.2, label="error")
    errors.set(title="Error of all predictions", ylim=(0, None))
    for axes in (typical, worst, errors):
        _index_axis(axes, emulator, scales, ticks=4)
    legend(figure)
    return figure


def shares(emulator: CurveEmulator, found: CurveSensitivity, order: Sequence[int], scales: Scales) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.1))
    left, right = figure.subplots(1, 2, width_ratios=(2, 1))
    for column, dashes in zip(order[:MOST_FACTORS], _DASHES, strict=False):
        # Matplotlib leaves a label that starts with an underscore out of the legend.
        left.plot(
            found.index,
            found.total[:, column],
            ls=dashes,
            label=f" {label(emulator.space.names[column], 22)}",
        )
    left.set(ylim=(0, 1.02), ylabel="share of the variance")
    left.yaxis.set_major_formatter(PercentFormatter(1))
    right.plot(found.index, found.sd, color=INK, lw=1.2)
    right.set(ylim=(0, None), ylabel=scales.title(emulator.response, "sd of\n", 20))
    for axes, ticks in ((left, 7), (right, 4)):
        axes.grid(axis="y")
        _index_axis(axes, emulator, scales, ticks)
    legend(figure)
    return figure


def _index_axis(axes: Axes, emulator: CurveEmulator, scales: Scales, ticks: int) -> None:
    axes.set_xlabel(scales.title(emulator.index, most=24))
    if emulator.model.span.dtype == DATES:
        locator = AutoDateLocator(minticks=2, maxticks=ticks + 1)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _root_mean_square(values: Array, axis: int) -> Array:
    counts = np.isfinite(values).sum(axis=axis)
    return np.sqrt(np.nansum(values**2, axis=axis) / np.where(counts, counts, np.nan))

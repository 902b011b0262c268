"""Maps of estimates, probabilities and realisations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from dfk_core.kriging.kernels import Array
from dfk_core.spatial import Kriged, Samples
from dfk_core.spatial.summaries import logs_suit
from flows.geo.outputs import Sites
from flows.report.style import BLUE, INK, MUTED, ORANGE, SEQUENTIAL, figure_style, label, plain_log_ticks

_SPREAD = "magma_r"
_MOST_MARKED = 1000
# Maps drawn to scale shift after the layout is made, and would push their labels off the page.
_PADS: dict[str, Any] = {"w_pad": 0.14, "h_pad": 0.08}


def panels(count: int, points: Array) -> tuple[Figure, list[Axes]]:
    """Up to three abreast, as tall as suits a map of these points."""
    width, height = np.ptp(points, axis=0)
    columns = 2 if count == 4 else min(count, 3)
    rows, shape = -(-count // columns), np.clip(height / (width or 1.0), 0.6, 1.4)
    figure = Figure(
        figsize=(4.4 * columns, (0.8 + 2.75 * shape) * rows), layout=ConstrainedLayoutEngine(**_PADS)
    )
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def scale(values: Array, log: bool = False) -> Normalize:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.any() else (0.0, 1.0)
    return LogNorm(low, high) if log and high > 3 * low > 0 else Normalize(low, high)


def draw_map(
    axes: Axes,
    sites: Sites,
    values: Array,
    title: str,
    norm: Normalize | None = None,
    *,
    colours: str = SEQUENTIAL,
    data: Samples | None = None,
) -> None:
    """An image on a grid, else a dot for each point. The `data` are marked if they would not hide it."""
    norm, grid, points = norm or scale(values), sites.grid, sites.points
    width, height = np.ptp(points if data is None else np.vstack([points, data.points]), axis=0)
    drawn: ScalarMappable
    if grid:
        layer = values.reshape(grid.shape)
        drawn = axes.imshow(layer, colours, norm, origin="lower", extent=grid.extent, interpolation="nearest")
        axes.set_autoscale_on(False)
    else:
        size = float(np.clip(12_000 / len(points), 1, 30))
        rim: dict[str, Any] = {
            "edgecolors": MUTED,
            "linewidths": 0.3 * (size > 8),
            "rasterized": len(points) > 5000,
        }
        drawn = axes.scatter(
            points[:, 0], points[:, 1], s=size, c=values, cmap=colours, norm=norm, zorder=2, **rim
        )
    if data is not None and len(data) <= _MOST_MARKED:
        axes.scatter(
            data.points[:, 0], data.points[:, 1], s=4, c=INK, edgecolors="white", linewidths=0.3, zorder=1
        )
    # A transect drawn to scale would have no height.
    axes.set_aspect("equal" if min(width, height) > 0.1 * max(width, height) else "auto")
    axes.set(title=title, xlabel=label(sites.x), ylabel=label(sites.y))
    axes.xaxis.set_major_locator(MaxNLocator(3 if np.abs(points[:, 0]).max() >= 1e4 else 5))
    axes.yaxis.set_major_locator(MaxNLocator(5))
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes((1.04, 0, 0.045, 1)))
    if isinstance(norm, LogNorm):
        plain_log_ticks(bar.ax.yaxis)


@figure_style()
def kriging_figure(sites: Sites, samples: Samples, kriged: Kriged) -> Figure:
    figure, (left, middle, right) = panels(3, sites.points)
    name, basis = label(samples.name, 24), kriged.log or kriged
    kriged_name = f"ln({name})" if kriged.log else name
    norm = scale(kriged.estimate, log=kriged.log is not None)
    draw_map(left, sites, kriged.estimate, f"Estimate of {name}", norm, data=samples)
    draw_map(
        middle, sites, np.sqrt(basis.variance), f"Kriging sd of {kriged_name}", colours=_SPREAD, data=samples
    )
    check = basis.cross_validation
    ends = [check.observed.min(), check.observed.max()]
    right.plot(ends, ends, color=MUTED, linewidth=0.8)
    many = len(samples) > 2000
    right.scatter(
        check.observed, check.estimate, s=2 if many else 10, c=BLUE, alpha=0.6, linewidths=0, rasterized=many
    )
    title = "No cross-validation" if np.isnan(check.rmse) else f"Leave-one-out: RMSE {check.rmse:.3g}"
    right.set(title=title, xlabel=f"measured {kriged_name}", ylabel="estimated from the others", box_aspect=1)
    return figure


@figure_style()
def exceedance_figure(sites: Sites, samples: Samples, thresholds: Array, layers: Sequence[Array]) -> Figure:
    shown = np.unique(np.linspace(0, len(thresholds) - 1, min(len(thresholds), 9)).round().astype(int))
    figure, every = panels(len(shown), sites.points)
    for axes, k in zip(every, shown, strict=True):
        title = f"Probability that {label(samples.name, 20)} > {thresholds[k]:g}"
        draw_map(axes, sites, layers[k], title, Normalize(0, 1), data=samples)
    return figure


@figure_style()
def simulation_figure(sites: Sites, samples: Samples, values: Array) -> Figure:
    """Up to three realisations, the mean and sd of all, and their distribution beside the data's."""
    count, name = len(values), label(samples.name, 24)
    shown = 3 if count >= 3 else 1
    figure, every = panels(shown + (3 if count > 1 else 1), sites.points)
    log = logs_suit(samples.values) and values.min() > 0
    for k in range(shown):
        draw_map(every[k], sites, values[k], f"{name}, realisation {k + 1}", scale(values[:shown], log))
    if count > 1:
        draw_map(
            every[-3],
            sites,
            values.mean(axis=0),
            f"Mean of {count}",
            scale(values[:shown], log),
            data=samples,
        )
        draw_map(
            every[-2], sites, values.std(axis=0, ddof=1), f"Sd of {count}", colours=_SPREAD, data=samples
        )
    axes, shares = every[-1], np.linspace(0, 1, 201)
    for k, field in enumerate(values[:30]):
        axes.plot(
            np.quantile(field, shares),
            shares,
            color=BLUE,
            alpha=0.5,
            linewidth=0.7,
            label=None if k else "realisations",
        )
    axes.plot(np.quantile(samples.values, shares), shares, color=ORANGE, linestyle="--", label="data")
    axes.set(title="Distribution", xlabel=name, ylabel="share at or below", box_aspect=1)
    axes.legend(loc="lower right")
    return figure


@figure_style()
def layers_figure(sites: Sites, layers: Mapping[str, Array]) -> Figure:
    """The last layer is a spread."""
    figure, every = panels(len(layers), sites.points)
    for axes, (title, values) in zip(every, layers.items(), strict=True):
        draw_map(axes, sites, values, title, colours=_SPREAD if axes is every[-1] else SEQUENTIAL)
    return figure

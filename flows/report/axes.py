"""What the report's plots share: their size, axes with names and units, and some marks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flows.report.style import BLUE, MUTED, label, plain_log_ticks
from flows.store.result import input_specs

WIDTH = 8.0
MOST_PANELS = 8
_MOST_MARKS = 800
GUIDE: dict[str, Any] = {"color": MUTED, "lw": 0.8, "zorder": 1}


@dataclass(frozen=True)
class Scales:
    """The units of factors and responses, and the factors on a log scale, where they are known."""

    units: Mapping[str, str] = field(default_factory=dict)
    logs: frozenset[str] = frozenset()

    @classmethod
    def of(cls, spec: Mapping[str, Any]) -> "Scales":
        """From a campaign as result.json stores it."""
        factors = input_specs(spec)
        units = {name: factor["unit"] for name, factor in factors.items()} | spec["units"]
        return cls(units, frozenset(name for name in factors if factors[name]["scale"] == "log"))

    def title(self, name: str, before: str = "", most: int = 32) -> str:
        unit = self.units.get(name)
        title = f"{before}{label(name, most)}" + (f" ({label(unit, 14)})" if unit else "")
        # `before` may offer a line break, which a short title does not need.
        return title if len(title) > 26 else title.replace("\n", " ")

    def amount(self, name: str, text: str) -> str:
        """A difference in a response, with its unit. "3 %" would read as a relative difference."""
        unit = self.units.get(name, "")
        return f"{text}\u00a0{'% points' if unit == '%' else unit}".strip()

    def place(self, axes: Axes, name: str, values: Sequence[Any], most: int = 24) -> np.ndarray:
        """Make the x axis that of a factor, and return where on it `values` lie."""
        axes.set_xlabel(self.title(name, most=most))
        if is_categorical(values):
            levels = sorted({str(value) for value in values})
            step = math.ceil(len(levels) / 8)
            tilt: dict[str, Any] = (
                {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
                if len("".join(levels)) > most - 6
                else {}
            )
            axes.set_xticks(range(0, len(levels), step), [label(text, 14) for text in levels[::step]], **tilt)
            if tilt and isinstance(axes.figure, Figure) and axes.figure.get_figheight() < 2.9:
                axes.figure.set_figheight(2.9)
            axes.set_xlim(-0.6, len(levels) - 0.4)
            return np.searchsorted(levels, [str(value) for value in values])
        x = np.asarray(values, dtype=float)
        if name in self.logs and x.min() > 0 and x.max() > 2 * x.min():
            axes.set_xscale("log")
            axes.set_xlim(x.min() / (pad := (x.max() / x.min()) ** 0.04), x.max() * pad)
            plain_log_ticks(axes.xaxis, most=most // 5)
        else:
            axes.xaxis.set_major_locator(few_ticks(x, most // 6))
        return x


def dots(axes: Axes, x: np.ndarray, y: np.ndarray, color: str = BLUE, **changes: Any) -> None:
    crowd = {"ms": 3, "mew": 0, "alpha": 0.55} if len(x) > 200 else {}
    style: dict[str, Any] = {"marker": "o", "mec": "white", "mew": 0.5, "ms": 5, **changes, **crowd}
    axes.plot(x, y, ls="none", color=color, zorder=4, **style)


def few_ticks(values: np.ndarray, count: int) -> MaxNLocator:
    size = np.abs(values).max(initial=0)
    # Values that share their leading digits need the longest labels.
    bins = 2 if len(values) and 0 < np.ptp(values) < 1e-4 * size else count + 1 - 2 * (size >= 1e5)
    return MaxNLocator(bins, steps=[1, 2, 5, 10], integer=bool(np.all(values % 1 == 0)))


def is_categorical(values: Sequence[Any]) -> bool:
    return any(isinstance(value, str | bool | np.bool_) for value in values)


def row_of(count: int, height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    """`count` panels, four to a row at most."""
    rows = math.ceil(count / 4)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(WIDTH, height * rows))
    panels = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in panels[count:]:
        spare.remove()
    for panel in panels[:count]:
        panel.grid(axis="y")
        panel.ticklabel_format(scilimits=(-4, 6))
    return figure, panels[:count]


def room(panels: Sequence[Axes]) -> int:
    """About how many characters fit under one of these panels."""
    return {1: 48, 2: 36}.get(len(panels), 24)


def label_rows(figure: Figure, title: str) -> None:
    """Name the y axis that all panels share."""
    if len(figure.axes) > 4:
        figure.supylabel(title.replace("\n", " "), size="medium")
    else:
        figure.axes[0].set_ylabel(title)


def legend(figure: Figure) -> None:
    """One legend above the panels, for every label in them."""
    entries = {
        text: handle
        for axes in figure.axes
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=min(len(entries), 5))


def some(importance: np.ndarray) -> np.ndarray:
    """The indices to mark: all, or the most important hundred and an even sample of the rest."""
    if len(importance) <= _MOST_MARKS:
        return np.arange(len(importance))
    evenly = np.linspace(0, len(importance) - 1, _MOST_MARKS - 100).astype(int)
    return np.union1d(evenly, np.argsort(importance)[-100:])


def thinning(count: int) -> str:
    return f" Of {count:,} points, a sample and the hundred worst are drawn." if count > _MOST_MARKS else ""


def floats(values: Sequence[float | None], missing: float = np.nan) -> np.ndarray:
    return np.array([missing if value is None else value for value in values], dtype=float)


def spans_decades(*samples: np.ndarray) -> bool:
    values = np.concatenate(samples)
    return bool(values.min() > 0 and values.max() > 1000 * values.min())


def parity(axes: Axes, x: np.ndarray, y: np.ndarray, color: str = BLUE) -> None:
    """Points about the line of perfect agreement."""
    shown = some(np.abs(y - x))
    ends = [min(x.min(), y.min()), max(x.max(), y.max())]
    axes.plot(ends, ends, label="perfect agreement", **GUIDE)
    dots(axes, x[shown], y[shown], color)
    if spans_decades(x, y):
        axes.set(xscale="log", yscale="log", ylim=(ends[0] / 2, ends[1] * 2))
        plain_log_ticks(axes.xaxis, most=5)
        plain_log_ticks(axes.yaxis)
    else:
        axes.xaxis.set_major_locator(few_ticks(x + 0.5, 6))

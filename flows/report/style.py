"""The look of every picture, and the one way to save one."""

import base64
import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from dfk_core.errors import InputError
from dfk_core.files import replacing
from dfk_core.plain import printable

INK, MUTED, RULE = "#1f2933", "#66727f", "#d9dee4"
# These stay apart for colour-blind readers; pictures also vary marker and dash, for grey print.
BLUE, ORANGE, GREEN, RED, PURPLE = "#23629b", "#d9822b", "#2a7f62", "#b3362f", "#7b5ea7"
SEQUENTIAL = "viridis"
_SUFFIXES = (".png", ".svg", ".pdf")

_STYLE: dict[Any, Any] = {
    # A name such as "cost $ per $1000" is text, not mathematics.
    "text.parse_math": False,
    "font.size": 9,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, MUTED]),
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 8),
    "grid.color": "#e9ecf0",
    "grid.linewidth": 0.6,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "lines.linewidth": 1.6,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "image.cmap": SEQUENTIAL,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 150,
    "svg.fonttype": "none",
    "svg.hashsalt": "dfk",
}


@contextmanager
def figure_style() -> Iterator[None]:
    """Draw within this, or decorate a drawing function with `@figure_style()`."""
    with matplotlib.rc_context():
        # A user's matplotlibrc could ask for LaTeX or a dark background.
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


def label(text: object, most: int = 40) -> str:
    """A user's name for something, on one line and short enough for an axis."""
    words = " ".join(printable(str(text)).split())
    return words if len(words) <= most else f"{words[: most // 2]}…{words[-(most - most // 2 - 1) :]}"


def plain_log_ticks(axis: Axis, most: int = 8) -> None:
    """Call after plotting on a log axis: its own tick labels are mathematics, which is switched off."""
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high / low)
    if decades < 0.7:
        axis.set_major_locator(MaxNLocator(most - 1, steps=[1, 2, 5, 10]))
    elif decades < 1.4 or 3 * decades <= most:
        axis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0), numticks=99))
    elif 2 * decades <= most:
        axis.set_major_locator(LogLocator(subs=(1.0, 3.0), numticks=99))
    else:
        axis.set_major_locator(LogLocator(numticks=most + 1))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def check_figure_path(path: str | Path) -> None:
    """Refuse a name that `save_figure` would refuse. Call it before long work."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(
            f"Cannot tell a picture's format from the name {path}. End it in .png, .svg or .pdf."
        )


def save_figure(figure: Figure, path: str | Path) -> Path:
    """Write a picture in the format of its suffix. A crash leaves the old file."""
    check_figure_path(path)
    with replacing(path) as aside:
        _render(figure, aside, aside.suffix[1:].lower())
    return Path(path)


def inline_svg(figure: Figure) -> str:
    """The picture as an element for an HTML page, scaled by the page."""
    buffer = io.BytesIO()
    _render(figure, buffer, "svg")
    svg = buffer.getvalue().decode()
    box = re.search(r'viewBox="[^"]*"', svg)
    drawing = svg[svg.index("</metadata>") + len("</metadata>") :]
    # Group ids would repeat from picture to picture, and the style sheet would reach the whole page.
    drawing = re.sub(r'(?<=<g) id="[^"]*"|<style.*?</style>', "", drawing, flags=re.DOTALL)
    return f'<svg {box[0] if box else ""} stroke-linejoin="round">{drawing}'


def inline_png(figure: Figure) -> str:
    """The picture as an element for a notebook, which does not show an SVG until it is trusted."""
    buffer = io.BytesIO()
    _render(figure, buffer, "png")
    data = base64.b64encode(buffer.getvalue()).decode()
    width = round(90 * figure.get_figwidth())
    return f'<img src="data:image/png;base64,{data}" width="{width}" style="max-width: 100%" alt="">'


def _render(figure: Figure, target: Path | io.BytesIO, kind: str) -> None:
    with figure_style(), warnings.catch_warnings():
        if kind == "svg":
            # The viewer draws an SVG's text with its own fonts.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(target, format=kind, metadata={"Date": None} if kind == "svg" else None)

"""What all charts share. A chart is a Plotly figure, written as plain dicts."""

import html
from typing import Any

from matplotlib.colors import to_rgba

from dfk_core.plain import printable
from flows.report.style import INK, MUTED

Chart = dict[str, Any]

_CONFIG = {
    "displaylogo": False,
    "showSendToCloud": False,
    "showTips": False,
    "modeBarButtonsToRemove": ["select2d", "lasso2d", "autoScale2d"],
}


def chart(traces: list[dict[str, Any]], height: float, **layout: Any) -> Chart:
    """`height` is in pixels, and `layout` is Plotly's."""
    look = {
        "height": round(height),
        "margin": {"l": 64, "r": 16, "t": 32, "b": 48},
        "font": {"family": "Roboto, Arial, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yref": "container", "yanchor": "top"},
        "hovermode": "closest",
    }
    return {"data": traces, "layout": look | layout, "config": _CONFIG}


def axis(title: object = "", **settings: Any) -> dict[str, Any]:
    look = {
        "title": {"text": text(title), "standoff": 6},
        "showline": True,
        "linecolor": MUTED,
        "gridcolor": "#e9ecf0",
        "zeroline": False,
        "ticks": "outside",
        "ticklen": 3,
        "automargin": True,
        "exponentformat": "e",
        "minexponent": 7,
        "minorloglabels": "complete",
    }
    return look | settings


def text(words: object) -> str:
    """Plotly reads a few HTML tags in its labels, links among them. Users' text must stay text."""
    escaped = html.escape(printable(str(words)), quote=False)
    return escaped.replace("%{", "%&#123;").replace("\n", "<br>")


def colour(given: Any, alpha: float | None = None) -> str:
    """Any colour that Matplotlib knows, in CSS."""
    red, green, blue, opacity = to_rgba(given, alpha)
    return f"rgba({255 * red:.0f},{255 * green:.0f},{255 * blue:.0f},{opacity:.3f})"

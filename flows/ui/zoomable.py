"""A Matplotlib figure as a Plotly chart, so that the commands' own pictures can be zoomed and read off."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import Collection, LineCollection, PathCollection, PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.dates import DateLocator, get_epoch
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.text import Annotation, Text
from matplotlib.ticker import FixedLocator, LogLocator

from dfk_core.arrays import as_floats
from flows.ui.charts import Chart, axis, chart, colour, text

_PIXELS_AN_INCH = 100
_ROW_HEIGHT = 360
_PIXELS_A_POINT = 1.35
# The room between panels, in pixels, for their ticks and titles, in a chart of about this width.
_WIDTH = 860
_GAP_ACROSS = 84
_GAP_DOWN = 76
_COLOUR_BAR = 56
_MARGINS = 90
_MOST_CELLS_A_SIDE = 600
_DASHES = {"--": "dash", ":": "dot", "-.": "dashdot"}
_SYMBOLS = {"s": "square", "D": "diamond", "^": "triangle-up", "v": "triangle-down", "x": "x", "+": "cross"}
_NO_LINE = {"width": 0}


def zoomable(figure: Figure, abreast: int | None = None, first: int | None = None) -> Chart | None:
    """The chart, or None if the figure holds something that has no counterpart here, such as polar axes.

    With `abreast`, the panels are laid out anew in rows of that many, and `first` may limit their number.
    """
    every = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"][:first]
    if not all(map(_has_counterpart, every)):
        return None
    if abreast:
        grid = GridSpec(-(-len(every) // abreast), min(abreast, len(every)))
        for place, axes in enumerate(every):
            axes.set_subplotspec(grid[place])
        height: float = _ROW_HEIGHT * grid.nrows + 20
    else:
        height = _PIXELS_AN_INCH * figure.get_figheight() + 20
    panels = [_Panel(axes, every, height) for axes in every]
    traces = [trace for panel in panels for trace in panel.traces]
    shapes = [shape for panel in panels for shape in panel.shapes]
    legends = _own_legends(panels) if abreast else {}
    has_legend = bool(figure.legends) or any(axes.get_legend() for axes in every)
    named = {""}
    for item in (*traces, *shapes):
        item |= {"showlegend": item["name"] not in named, "legendgroup": item["name"]}
        named.add(item["name"])
    is_above = has_legend and not legends
    has_titles = any(axes.get_title("left") for axes in every)
    return chart(
        traces,
        height,
        shapes=shapes,
        annotations=[note for panel in panels for note in panel.notes],
        showlegend=has_legend,
        **legends,
        margin={"l": 64, "r": 16, "t": 24 + 12 * is_above + 18 * (is_above and has_titles), "b": 48},
        **{name: settings for panel in panels for name, settings in panel.layout.items()},
    )


def _own_legends(panels: list["_Panel"]) -> dict[str, Any]:
    """Give each panel that had a legend one of its own, in its lower right corner."""
    legends = {}
    for number, panel in enumerate(panels, 2):
        if corner := panel.legend_corner():
            legends[f"legend{number}"] = {
                **corner,
                "xanchor": "right",
                "yanchor": "bottom",
                "tracegroupgap": 0,
            }
            for item in (*panel.traces, *panel.shapes):
                item["legend"] = f"legend{number}"
    return legends


def _has_counterpart(axes: Axes) -> bool:
    known = (LineCollection, PathCollection, PolyCollection)
    is_plain = axes.name == "rectilinear" and axes.get_subplotspec() is not None
    return is_plain and all(isinstance(each, known) for each in axes.collections)


class _Panel:
    """One axes, as Plotly's traces, shapes, annotations and pair of axes."""

    def __init__(self, axes: Axes, every: list[Axes], height: float) -> None:
        self._axes = axes
        self._x, self._y = (f"{letter}{_suffix(axes, every)}" for letter in "xy")
        self._across, self._down = _domains(axes, height)
        self._height = height
        self.traces: list[dict[str, Any]] = []
        self.shapes: list[dict[str, Any]] = []
        self.notes = [self._note(each) for each in axes.texts]
        if title := axes.get_title("left") or axes.get_title():
            place = {"xref": f"{self._x} domain", "yref": f"{self._y} domain", "x": 0, "y": 1}
            self.notes.append({**place, **_written(title, "left", "bottom")})
        self._add_patches()
        for artist in sorted([*axes.images, *axes.collections, *axes.lines], key=Artist.get_zorder):
            self._add(artist)
        across = _axis(axes.xaxis, domain=self._across, anchor=self._y)
        down = _axis(axes.yaxis, domain=self._down, anchor=self._x)
        for letter, settings, shared in (
            ("x", across, axes.get_shared_x_axes()),
            ("y", down, axes.get_shared_y_axes()),
        ):
            first = next(other for other in every if other is axes or shared.joined(other, axes))
            if first is not axes:
                settings["matches"] = f"{letter}{_suffix(first, every)}"
        if axes.get_aspect() != "auto":
            across |= {"constrain": "domain", "constraintoward": "right", "nticks": 5}
            down |= {"constrain": "domain", "scaleanchor": self._x}
        self.layout = {f"xaxis{self._x[1:]}": across, f"yaxis{self._y[1:]}": down}

    def legend_corner(self) -> dict[str, float] | None:
        return {"x": self._across[1], "y": self._down[0] + 0.01} if self._axes.get_legend() else None

    def _add(self, artist: Artist) -> None:
        if isinstance(artist, Line2D):
            self._add_line(artist)
        elif isinstance(artist, AxesImage):
            self._add_image(artist)
        elif isinstance(artist, PathCollection):
            self._add_dots(artist)
        elif isinstance(artist, LineCollection) and artist.get_segments():
            line = _stroke(_first(artist.get_edgecolor()), _first(artist.get_linewidth()))
            self._trace(_joined(artist.get_segments()), _name(artist), line=line, hoverinfo="skip")
        elif isinstance(artist, PolyCollection) and artist.get_paths():
            outlines = [path.vertices for path in artist.get_paths()]
            self._fill(outlines, _name(artist), colour(_first(artist.get_facecolor())))

    def _add_line(self, line: Line2D) -> None:
        points = np.asarray(line.get_path().vertices)
        alpha = line.get_alpha()
        stroke = _stroke(line.get_color(), line.get_linewidth(), alpha)
        stroke["dash"] = _DASHES.get(str(line.get_linestyle()), "solid")
        if not len(points):
            return
        if line.get_transform() is not self._axes.transData:
            self._shape("line", points, line.get_transform(), _name(line), line=stroke)
            return
        is_joined = line.get_linestyle() != "None" and line.get_linewidth() > 0
        is_marked = line.get_marker() not in ("None", "", " ")
        marker = {
            "symbol": _SYMBOLS.get(str(line.get_marker()), "circle"),
            "size": _PIXELS_A_POINT * line.get_markersize(),
            "color": colour(line.get_markerfacecolor(), alpha),
            "line": _stroke(line.get_markeredgecolor(), line.get_markeredgewidth(), alpha),
        }
        mode = "+".join(["lines"] * is_joined + ["markers"] * is_marked) or "none"
        self._trace(points, _name(line), mode=mode, line=stroke, marker=marker)

    def _add_dots(self, dots: PathCollection) -> None:
        sizes = _PIXELS_A_POINT * np.sqrt(dots.get_sizes())
        marker: dict[str, Any] = {"size": sizes[0] if len(sizes) == 1 else sizes, "opacity": 1}
        more: dict[str, Any] = {}
        if len(dots.get_edgecolor()):
            marker["line"] = _stroke(_first(dots.get_edgecolor()), _first(dots.get_linewidth()))
        if dots.get_array() is None:
            marker["color"] = colour(_first(dots.get_facecolor()))
        else:
            values = as_floats(np.ma.asarray(dots.get_array()))
            marker["color"], (marker["cmin"], marker["cmax"]), scale = self._colouring(dots, values)
            marker |= scale
            more = {"customdata": values, "hovertemplate": "%{customdata:.5~g} at %{x}, %{y}<extra></extra>"}
        self._trace(np.asarray(dots.get_offsets()), _name(dots), mode="markers", marker=marker, **more)

    def _add_image(self, image: AxesImage) -> None:
        values = as_floats(np.ma.asarray(image.get_array()))
        left, right, bottom, top = image.get_extent()
        x, y = (
            low + (high - low) * (np.arange(count) + 0.5) / count
            for low, high, count in ((left, right, values.shape[1]), (bottom, top, values.shape[0]))
        )
        step = -(-max(values.shape) // _MOST_CELLS_A_SIDE)
        values = (values if image.origin == "lower" else values[::-1])[::step, ::step]
        shades, (low, high), scale = self._colouring(image, values)
        self._trace(
            np.empty((0, 2)),
            "",
            type="heatmap",
            x=x[::step].tolist(),
            y=y[::step].tolist(),
            z=np.ascontiguousarray(shades),
            zmin=low,
            zmax=high,
            customdata=np.ascontiguousarray(values),
            hovertemplate="%{customdata:.5~g} at %{x}, %{y}<extra></extra>",
            **scale,
        )

    def _colouring(
        self, drawn: Collection | AxesImage, values: np.ndarray
    ) -> tuple[Any, Any, dict[str, Any]]:
        """The numbers that choose the colours, their limits, and the colour scale with its bar."""
        limits = np.array(drawn.get_clim(), dtype=float)
        bar: dict[str, Any] = {
            "x": self._across[1],
            "y": sum(self._down) / 2,
            "len": self._drawn_height(),
            "thickness": 10,
            "xpad": 8,
            "ypad": 0,
            "outlinewidth": 0,
        }
        if isinstance(drawn.norm, LogNorm):
            ticks = np.asarray(LogLocator(subs=(1, 2, 5)).tick_values(*limits))
            bar |= {"tickvals": np.log10(ticks), "ticktext": [f"{tick:g}" for tick in ticks]}
            values, limits = np.log10(values), np.log10(limits)
        stops = [[share, colour(drawn.get_cmap()(share))] for share in np.linspace(0, 1, 17).tolist()]
        return values, limits, {"colorscale": stops, "showscale": drawn.colorbar is not None, "colorbar": bar}

    def _drawn_height(self) -> float:
        """The share of the chart's height that the panel fills. A wide map, drawn to scale, needs little."""
        room = self._down[1] - self._down[0]
        if self._axes.get_aspect() == "auto":
            return room
        width = _WIDTH * (self._across[1] - self._across[0])
        return min(room, width * self._axes.get_data_ratio() / (self._height - _MARGINS))

    def _add_patches(self) -> None:
        """Bars of one colour make one trace."""
        names = {bar: str(bars.get_label()) for bars in self._axes.containers for bar in bars}
        alike: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
        for patch in self._axes.patches:
            corners = patch.get_patch_transform().transform(patch.get_path().vertices)
            name = _name(patch, names.get(patch))
            fill = colour(patch.get_facecolor())
            if patch.get_data_transform() is self._axes.transData:
                alike[name, fill].append(corners)
            else:
                self._shape("rect", corners, patch.get_data_transform(), name, fillcolor=fill, line=_NO_LINE)
        for (name, fill), outlines in alike.items():
            self._fill(outlines, name, fill)

    def _fill(self, outlines: Iterable[Any], name: str, fill: str) -> None:
        self._trace(_joined(outlines), name, fill="toself", fillcolor=fill, line=_NO_LINE, hoverinfo="skip")

    def _trace(self, points: np.ndarray, name: str, **settings: Any) -> None:
        x, y = self._placed(points)
        place = {"xaxis": self._x, "yaxis": self._y, "x": x, "y": y}
        hover = "x+y+name" if name else "x+y"
        self.traces.append({**place, "name": name, "mode": "lines", "hoverinfo": hover, **settings})

    def _shape(self, kind: str, points: np.ndarray, transform: Any, name: str, **settings: Any) -> None:
        """A line or a strip that spans the panel, however far it is zoomed."""
        (x0, x1), (y0, y1) = self._placed(np.array([points.min(axis=0), points.max(axis=0)]))
        if transform is self._axes.get_yaxis_transform():
            place = {"xref": f"{self._x} domain", "x0": 0, "x1": 1, "yref": self._y, "y0": y0, "y1": y1}
        else:
            place = {"xref": self._x, "x0": x0, "x1": x1, "yref": f"{self._y} domain", "y0": 0, "y1": 1}
        self.shapes.append({"type": kind, "layer": "below", "name": name, **place, **settings})

    def _note(self, note: Text) -> dict[str, Any]:
        words = _written(note.get_text(), note.get_horizontalalignment(), note.get_verticalalignment())
        words["font"] = {"color": colour(note.get_color())}
        x, y = note.xy if isinstance(note, Annotation) else note.get_unitless_position()
        if isinstance(note, Annotation) and note.anncoords == "offset points":
            words["xshift"], words["yshift"] = note.xyann
        elif note.get_transform() is self._axes.transAxes:
            return {"xref": f"{self._x} domain", "yref": f"{self._y} domain", "x": x, "y": y, **words}
        (x,), (y,) = _on_scale(self._axes.xaxis, [x]), _on_scale(self._axes.yaxis, [y])
        return {"xref": self._x, "yref": self._y, "x": x, "y": y, **words}

    def _placed(self, points: np.ndarray) -> Iterator[Any]:
        yield _values(self._axes.xaxis, points[:, 0])
        yield _values(self._axes.yaxis, points[:, 1])


def _suffix(axes: Axes, every: list[Axes]) -> str:
    """Plotly's axes are x, x2, x3 and so on."""
    return str(every.index(axes) + 1) if every.index(axes) else ""


def _domains(axes: Axes, height: float) -> tuple[list[float], list[float]]:
    """The shares of the chart's width and height between which the panel lies."""
    place: Any = axes.get_subplotspec()
    grid = place.get_gridspec()
    is_stacked = len(axes.get_shared_x_axes().get_siblings(axes)) > 1 and grid.ncols == 1
    gap_down = _GAP_DOWN / 2 if is_stacked else _GAP_DOWN
    left, right = _span(grid.get_width_ratios(), place.colspan, _GAP_ACROSS / _WIDTH)
    top, bottom = _span(grid.get_height_ratios(), place.rowspan, gap_down / (height - _MARGINS))
    if any(drawn.colorbar for drawn in (*axes.images, *axes.collections)):
        right -= _COLOUR_BAR / _WIDTH
    return [left, right], [max(1 - bottom, 0), 1 - top]


def _span(ratios: list[float], cells: range, gap: float) -> tuple[float, float]:
    edges = np.cumsum([0, *ratios]) / sum(ratios) * (1 - gap * (len(ratios) - 1))
    return edges[cells.start] + gap * cells.start, min(edges[cells.stop] + gap * (cells.stop - 1), 1)


def _axis(given: Axis, **place: Any) -> dict[str, Any]:
    settings = axis(given.get_label_text(), range=list(_on_scale(given, given.get_view_interval())), **place)
    settings["type"] = "date" if _is_dated(given) else "log" if given.get_scale() == "log" else "linear"
    settings["visible"] = given.axes.axison
    look = given.get_tick_params()
    settings["showgrid"] = look.get("gridOn", False)
    settings["showticklabels"] = look.get("labelleft", look.get("labelbottom", True))
    if isinstance(locator := given.get_major_locator(), FixedLocator):
        ticks = list(locator())
        labels = given.get_major_formatter().format_ticks(ticks)
        settings |= {"tickmode": "array", "tickvals": ticks, "ticktext": [*map(text, labels)]}
    return settings


def _is_dated(given: Axis) -> bool:
    return isinstance(given.get_major_locator(), DateLocator)


def _values(given: Axis, values: Any) -> Any:
    """Dates go as text, since Plotly would shift numbers to the browser's time zone."""
    values = np.ascontiguousarray(values, dtype=float)
    if not _is_dated(given):
        return values
    moments = np.datetime64(get_epoch()) + np.rint(values * 86_400_000).astype("timedelta64[ms]")
    return [None if stamp == "NaT" else stamp for stamp in np.datetime_as_string(moments).tolist()]


def _on_scale(given: Axis, values: Any) -> Any:
    """Plotly takes the ranges and the annotations of a log axis as logarithms."""
    return np.log10(values) if given.get_scale() == "log" else _values(given, values)


def _joined(pieces: Iterable[Any]) -> np.ndarray:
    """Lines or outlines as one, with a gap after each."""
    return np.vstack([np.vstack([np.reshape(piece, (-1, 2)), [np.nan, np.nan]]) for piece in pieces])


def _name(artist: Artist, label: str | None = None) -> str:
    label = label or str(artist.get_label() or "")
    return "" if label.startswith("_") else text(label)


def _first(values: Any) -> Any:
    return np.asarray(values)[0].tolist() if len(values) else "none"


def _stroke(ink: Any, points: float, alpha: float | None = None) -> dict[str, Any]:
    return {"color": colour(ink, alpha), "width": _PIXELS_A_POINT * points}


def _written(words: str, across: str, down: str) -> dict[str, Any]:
    anchor = {"top": "top", "center": "middle", "center_baseline": "middle"}.get(down, "bottom")
    return {"text": text(words), "showarrow": False, "xanchor": across, "yanchor": anchor}

"""From tables and options to samples, targets, models and searches."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dfk_core.arrays import as_floats
from dfk_core.errors import InputError, suggest
from dfk_core.kriging.trend import TRENDS
from dfk_core.spatial import Fitting, Grid, Samples, Search, choose_variogram
from dfk_core.spatial.selection import as_model
from dfk_core.tables import ReadOptions, Table, column_key
from dfk_core.tables.factors import keeping_labels
from dfk_core.variogram import Variogram
from dfk_core.words import listed
from flows.frames import as_table, is_path
from flows.geo.options import ModelOptions, Numbers, SearchOptions, Source, TargetOptions
from flows.geo.outputs import Outputs, Sites

_THIRD_AXIS = re.compile(
    r"depth|elev|height|altitude|level|layer|horizon|date|time|year|month|^(z|rl|from|top)(\b|_)"
)


def read_measurements(source: Source, outputs: Outputs) -> tuple[Table, Samples]:
    """The complete rows, and the same with repeated locations merged."""
    names = [source.x, source.y, source.value]
    if len(set(names)) < 3:
        raise InputError("--x, --y and --value must name three different columns.")
    table = as_table(source.data, names, numeric=names, options=source.read).complete()
    frame, unit = table.frame, str(table.frame.index.name)
    outputs.warn(table.notes)
    if all(re.fullmatch(r"(lon|long|lng|longitude|lat|latitude)(_.*)?", column_key(n)) for n in names[:2]):
        outputs.warn(["Distances are taken on a plane. Project longitude and latitude first, to UTM say."])
    samples = Samples(frame[names[:2]], frame[source.value], name=source.value, rows=frame.index, unit=unit)
    outputs.warn(samples.notes)
    if len(samples) < len(frame):
        outputs.warn(_what_tells_repeats_apart(source, frame.index))
    return table, samples


def _what_tells_repeats_apart(source: Source, rows: pd.Index) -> list[str]:
    try:
        frame = as_table(source.data, numeric=[source.x, source.y, source.value], options=source.read).frame
    except InputError:  # A column that the map does not use may be unreadable.
        return []
    names = distinguishing_columns(frame.reindex(rows).drop(columns=source.value), [source.x, source.y])
    if not names:
        return []
    return [
        f"Rows at the same location differ in {listed(map(repr, names))}, so they may not be repeats. A map "
        f"has two dimensions: keep the rows of one '{names[0]}', or fit an emulator with it "
        "as a factor (dfk fit)."
    ]


def distinguishing_columns(frame: pd.DataFrame, coordinates: list[str]) -> list[str]:
    """The columns, such as a depth or a date, that tell rows at one location apart.

    A column with another value in every row is a label or a measurement, unless its name says otherwise.
    """
    repeats = frame.duplicated(coordinates).sum()
    names = [str(name) for name in frame if name not in coordinates]
    telling = [name for name in names if 2 * frame.duplicated([*coordinates, name]).sum() < repeats]
    named = [name for name in telling if _THIRD_AXIS.search(column_key(name))]
    return (named or [name for name in telling if 2 * frame[name].nunique() <= len(frame)] or telling)[:3]


def read_sites(source: Source, samples: Samples, options: TargetOptions, outputs: Outputs) -> Sites:
    if sum(choice is not None for choice in (options.at, options.grid, options.cell)) > 1:
        raise InputError("Give only one of --at, --grid and --cell.")
    names = [source.x, source.y]
    if options.at is None:
        grid = Grid.covering(samples.points, options.cell) if options.grid is None else options.grid
        sites = Sites.on(_grid(grid, samples, square=outputs.kind == "esri"), *names)
    else:
        table = as_table(options.at, numeric=names, options=source.read)
        if is_path(options.at):
            table = keeping_labels(table, names, source.read or ReadOptions())
        placed = table.complete(names).frame
        outputs.warn(table.notes)
        sites = Sites(placed, source.x, source.y, whole=table.frame)
    outputs.check(sites)
    points = sites.points
    gap = np.maximum(
        points.min(axis=0) - samples.points.max(axis=0), samples.points.min(axis=0) - points.max(axis=0)
    )
    if gap.max() > samples.diagonal > 0:
        outputs.warn(["The targets lie far from the data. Check that both use the same coordinates."])
    return sites


def _grid(text: Grid | Numbers, samples: Samples, square: bool) -> Grid:
    if isinstance(text, Grid):
        return text
    form = "NXxNY, such as 200x150, or X0:X1:STEP,Y0:Y1:STEP, such as 0:1000:10,0:500:10"
    if ":" in str(text):
        x0, x1, dx, y0, y1, dy = numbers(text, "--grid", form, [6])
        if not (dx > 0 and dy > 0 and x1 >= x0 and y1 >= y0):
            raise InputError(f"In --grid {text}, each axis must run upward in positive steps: {form}.")
        nx, ny = (int(min(span / step + 1e-6, 1e15)) + 1 for span, step in ((x1 - x0, dx), (y1 - y0, dy)))
        return Grid(nx, ny, x0, y0, dx, dy)
    counts = np.resize(numbers(text, "--grid", form, [1, 2]), 2)
    if (counts < 2).any() or (counts % 1).any():
        raise InputError(f"--grid {text} needs whole numbers of nodes, at least 2 each way.")
    low, high = samples.points.min(axis=0), samples.points.max(axis=0)
    steps = (high - low) / (counts - 1)
    if square or not steps.all():
        steps[:] = steps.max() or 1.0
    return Grid(int(counts[0]), int(counts[1]), *((low + high - steps * (counts - 1)) / 2), *steps)


def numbers(given: Numbers, flag: str, form: str, counts: Iterable[int], finite: bool = True) -> list[float]:
    words = re.split(r"\s*[,:xX]\s*|\s+", given.strip()) if isinstance(given, str) else np.ravel(given)
    try:
        found = [float(word) for word in words]
    except (TypeError, ValueError):
        found = []
    if len(found) not in counts or any(math.isnan(x) or (finite and math.isinf(x)) for x in found):
        raise InputError(f"Cannot read {flag} {given!r}. Write it as {form}.")
    return found


def thresholds(given: float | Sequence[float] | None) -> list[float] | None:
    return None if given is None else as_floats(given).ravel().tolist() or None


def one_of(given: str | None, flag: str, known: Iterable[str], default: str) -> str:
    name = default if given is None else given.strip().lower()
    if name not in known:
        raise InputError(f"{flag} cannot be '{given}'. {suggest(name, known)}")
    return name


def drift_degree(name: str | None) -> int:
    return TRENDS[one_of(name, "--drift", TRENDS, "constant")]


def refuse(why: str, **given: object) -> None:
    """An option that would have no effect is an error, not a silence."""
    for name, value in given.items():
        if value is not None and value is not False:
            raise InputError(f"--{name.replace('_', '-')} does not go with {why}.")


def models(options: ModelOptions, several: bool = False) -> list[Variogram | Fitting]:
    given = [options.models] if isinstance(options.models, str | Variogram) else options.models or []
    wanted = [as_model(model) for model in given] or [Fitting()]
    if len(wanted) > 1 and not several:
        raise InputError("Give --model once. Only indicators take one for each threshold.")
    settings = {name: getattr(options, name) for name in ("nugget", "anisotropic", "width", "cutoff")}
    if all(isinstance(model, Variogram) for model in wanted):
        refuse("a --model that is given in full", **settings)
    return [replace(model, **settings) if isinstance(model, Fitting) else model for model in wanted]


@dataclass(frozen=True)
class Reach:
    """What `--radius auto` is read from: the variable as it is kriged, and its model."""

    samples: Samples
    model: Variogram | Fitting
    drift: int = 0

    def ellipse(self) -> tuple[float, float, float]:
        if not isinstance(model := self.model, Variogram):
            choice = choose_variogram(self.samples, replace(model, anisotropic=False), drift=self.drift)
            if choice.rose and model.anisotropic is not False:
                return choice.rose.major, choice.rose.minor, choice.rose.azimuth
            model = choice.model
        if model.longest is None or not model.bounded:
            raise InputError(
                f"--radius auto needs a variogram with a range, unlike {model}. Give a distance."
            )
        return model.longest.range, model.longest.minor or model.longest.range, model.longest.azimuth


def search(options: SearchOptions, reach: Reach, default: int | None) -> Search | None:
    """None leaves it to the core. `default` is the number of neighbours with a radius alone."""
    if options.minimum is not None and options.radius is None:
        raise InputError("--min-neighbours counts the data within --radius. Give that too.")
    if all(option is None for option in vars(options).values()):
        return None
    count = default if options.sectors is None else 3 * options.sectors
    if options.neighbours is not None:
        if not re.fullmatch("all|[0-9]{1,9}", str(options.neighbours)):
            raise InputError(f"--neighbours must be a whole number or 'all', not {options.neighbours!r}.")
        count = None if options.neighbours == "all" else int(options.neighbours)
    found = Search(count, 1 if options.sectors is None else options.sectors)
    if options.radius is None:
        return found
    if str(options.radius) == "auto":
        major, minor, azimuth = reach.ellipse()
    else:
        given = numbers(options.radius, "--radius", "R, or MAJOR,MINOR,AZIMUTH, or auto", [1, 3])
        major, minor, azimuth = given if len(given) == 3 else (given[0], given[0], 0.0)
    minimum = 1 if options.minimum is None else options.minimum
    return replace(found, radius=major, ratio=minor / (major or 1), azimuth=azimuth, minimum=minimum)

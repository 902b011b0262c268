"""`dfk geo describe`, `variogram`, `krige` and `simulate`."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfk_core.errors import InputError
from dfk_core.variogram import Variogram
from flows import geo
from flows.report.page import Log
from flows.ui.answers import Answer, Cautions, Downloads, drawn
from flows.ui.options import Options, keywords
from flows.ui.stops import round_stops
from flows.ui.workers import report_progress

_NUMBERS: dict[str, type] = {
    **dict.fromkeys(["threshold", "width", "cutoff", "cell", "mean"], float),
    **dict.fromkeys(["sectors", "realisations", "seed"], int),
}
_MOST_FILES = 2


@dataclass(frozen=True)
class Adjustable:
    """A variogram, with the stops of the sliders for its sills and for its ranges."""

    model: Variogram
    sills: list[str]
    ranges: list[str]


def describe(options: Options, out: Path) -> Answer:
    result = geo.describe(**keywords(options))
    return Answer([Cautions(result.warnings), drawn(result.figure(), abreast=2), Log("", result.summary())])


def variogram(options: Options, out: Path) -> Answer:
    """The details are the model, as an `Adjustable`."""
    result = geo.variogram(**_keywords(options), progress=report_progress)
    choice = result.details
    # The stops follow from the points alone, so that they stay put while the model is moved.
    sills = round_stops(0, float(f"{1.5 * choice.empirical.gamma.max():.2g}"))
    ranges = round_stops(0, float(f"{2 * choice.empirical.cutoff:.2g}"))[1:]
    blocks = [
        drawn(result.figure(), abreast=2, first=2),
        Cautions(result.warnings),
        Log("", result.summary()),
    ]
    return Answer(blocks, Adjustable(choice.model, sills, ranges))


def krige(options: Options, out: Path) -> Answer:
    given = _keywords(options) | {"out": out / options["out"]}
    return _mapped(geo.krige(**given, progress=report_progress), given["out"])


def simulate(options: Options, out: Path) -> Answer:
    if "drift" in options:
        raise InputError("A simulation cannot have a trend. Set the trend to none, or krige.")
    given = _keywords(options) | {"out": out / options["out"]}
    return _mapped(geo.simulate(**given, progress=report_progress), given["out"])


def _keywords(options: Options) -> dict[str, Any]:
    given = keywords(options, **_NUMBERS)
    if given.pop("isotropic", False):
        given["anisotropic"] = False
    return given


def _mapped(result: geo.SpatialResult[Any], grid: Path) -> Answer:
    files = result.files
    result.files = [Path(file.name) for file in files]
    if len(files) > _MOST_FILES:
        with zipfile.ZipFile(grid.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                archive.write(file, file.name)
        files = [grid.with_suffix(".zip")]
    return Answer(
        [
            Downloads(files),
            Cautions(result.warnings),
            drawn(result.figure(), abreast=2),
            Log("", result.summary()),
        ]
    )

"""`dfk geo krige`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfk_core import spatial
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.trend import TRENDS
from dfk_core.spatial import CrossValidation, Exceedance, Grid, Kriged, Samples, block_offsets
from dfk_core.spatial.summaries import logs_suit
from dfk_core.spatial.transforms import thresholds_for
from dfk_core.tables import ReadOptions, check_table_path
from dfk_core.tables.cells import digits
from dfk_core.variogram.threads import Progress
from flows.frames import TableLike
from flows.geo import inputs
from flows.geo.options import File, ModelOptions, Models, Numbers, SearchOptions, Source, TargetOptions
from flows.geo.outputs import Outputs, Sites, model_lines, model_record, search_record
from flows.geo.result import SpatialResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class _Method:
    """The kind of kriging, with what the options left open filled in. `drift` is a degree."""

    name: str
    transform: str
    drift: int
    mean: float | None
    thresholds: list[float] | None
    limits: tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The columns to write, and each kriging behind them under the name of its variable."""

    details: Kriged | Exceedance
    layers: dict[str, Array]
    krigings: dict[str, Kriged]
    mean: float | None = None
    thresholds: Array | None = None


def krige(
    data: TableLike,
    x: str,
    y: str,
    value: str,
    *,
    at: TableLike | None = None,
    grid: Grid | Numbers | None = None,
    cell: float | None = None,
    method: str | None = None,
    mean: float | None = None,
    drift: str | None = None,
    transform: str | None = None,
    threshold: float | Sequence[float] | None = None,
    block: Numbers | None = None,
    limits: Numbers | None = None,
    model: Models = None,
    nugget: float | None = None,
    anisotropic: bool | None = None,
    width: float | None = None,
    cutoff: float | None = None,
    neighbours: int | str | None = None,
    sectors: int | None = None,
    radius: Numbers | None = None,
    min_neighbours: int | None = None,
    cross_validation: File = None,
    out: File = None,
    plot: File = None,
    read: ReadOptions | None = None,
    progress: Progress = None,
) -> SpatialResult[Kriged | Exceedance]:
    """Krige a map or points, with variances and cross-validation.

    Parameters
    ----------
    data : DataFrame, dict of columns, or path
        The measurements, one a row.
    x, y, value : str
        The columns of eastings, northings and measurements.
    at : DataFrame, dict of columns, or path, optional
        Points, with the same coordinate columns. By default the targets are a grid over the data.
    grid : Grid, (nx, ny) or str, optional
        A grid, its numbers of nodes over the data, or "X0:X1:STEP,Y0:Y1:STEP".
    cell : float, optional
        The cell size of a grid over the data.
    method : {"ordinary", "simple", "universal"}, optional
        By default ordinary, or what `mean` or `drift` implies.
    mean : float, optional
        Simple kriging's mean; under a log, that of the logarithms.
    drift : {"linear", "quadratic"}, optional
        Universal kriging's trend in the coordinates.
    transform : {"none", "log", "indicator"}, optional
        What is kriged. Logarithms are transformed back without bias.
    threshold : float or list of float, optional
        Maps the probability of exceeding each. `model` may then be a list, with one for each.
    block : float, (width, height) or "cell", optional
        Estimates the means of blocks of this size.
    limits : (low, high), optional
        Bounds the estimates, such as `(0, math.inf)` for rainfall.
    model : str or Variogram, optional
        The name of a model to fit, such as "spherical", or one in full, such as
        "nugget(0.05) + spherical(0.59, 900)". By default it is chosen from the data.
    nugget : float, optional
        Holds the nugget at this while fitting.
    anisotropic : bool, optional
        By default, the model is anisotropic if the data show it.
    width, cutoff : float, optional
        The width of the variogram's bins, and its longest distance.
    neighbours : int or "all", optional
        How many of the nearest data to use.
    sectors : int, optional
        Shares the neighbours among this many sectors.
    radius : float, (major, minor, azimuth) or "auto", optional
        The search's reach.
    min_neighbours : int, optional
        Leaves a target empty if fewer data are in reach.
    cross_validation : path, optional
        A table to write, of each datum's estimate from the others.
    out : path, optional
        A table (.csv, .tsv, .xlsx, .parquet), ESRI grid (.asc) or GSLIB grid (.gslib) to write.
    plot : path, optional
        A picture to write: .png, .svg or .pdf.
    read : ReadOptions, optional
        How to read files, where they leave something open.
    progress : callable, optional
        Called as `progress(done, total)`.

    Returns
    -------
    SpatialResult
        Its `table` has a row for each target, with `estimate` and `variance`, or `above_T` for each of
        several thresholds. Its `details` are a `Kriged`, or for indicators an `Exceedance`.
    """
    source = Source(data, x, y, value, read)
    outputs = Outputs(out, plot, [data, at], grids=True)
    if cross_validation:
        check_table_path(outputs.claim(Path(cross_validation)))
    how = _method(method, mean, drift, transform, inputs.thresholds(threshold), limits)
    fitting = ModelOptions(model, nugget, anisotropic, width, cutoff)
    models = inputs.models(fitting, several=how.transform == "indicator")
    samples = inputs.read_measurements(source, outputs)[1]
    sites = inputs.read_sites(source, samples, TargetOptions(at, grid, cell), outputs)
    size = _block(block, sites)
    searching = SearchOptions(neighbours, sectors, radius, min_neighbours)
    work = _indicators if how.transform == "indicator" else _values
    offsets = None if size is None else block_offsets(*size)
    outcome = work(samples, sites, how, models, searching, block=offsets, progress=progress)
    outputs.warn(outcome.details.notes)
    outputs.write_layers(sites, outcome.layers)
    if cross_validation:
        outputs.write_table(_checks(source, samples, outcome), Path(cross_validation))
    return outputs.finish(_result(samples, sites, how, size, outcome))


def _result(
    samples: Samples, sites: Sites, how: _Method, size: tuple[float, float] | None, outcome: _Outcome
) -> SpatialResult[Kriged | Exceedance]:
    first = next(iter(outcome.krigings.values()))
    kind = {"none": "", "log": " lognormal", "indicator": " indicator"}[how.transform]
    support = f" for blocks of {size[0]:g} by {size[1]:g}" if size else ""
    lines = [
        f"{how.name.capitalize()}{kind} kriging of {samples.name} from {len(samples):,} locations{support}."
    ]
    if outcome.mean is not None:
        lines.append(f"The mean is taken as {outcome.mean:.6g}.")
    if how.drift:
        lines.append(f"The drift is {list(TRENDS)[how.drift]}.")
    if how.limits:
        held = np.isin(first.estimate, how.limits).sum()
        lines.append("Estimates are bounded by {:g} and {:g}; {:,} lie on a bound.".format(*how.limits, held))
    lines += [f"Targets: {sites}.", f"Search: {first.search}."]
    for name, each in outcome.krigings.items():
        lines += [*model_lines(name, each.variogram, each.reason), _check_line(each)]
    if how.transform == "none" and logs_suit(samples.values):
        lines.append("The values are skewed, so the variances are rough. Consider --transform log.")
    records = [_record(name, each) for name, each in outcome.krigings.items()]
    record = {
        "method": how.name,
        "transform": how.transform,
        "mean": outcome.mean,
        "drift": how.drift,
        "block": size,
        "limits": how.limits,
        "count": len(samples),
        "targets": len(sites.frame),
        "empty": np.isnan(first.estimate).sum(),
        "grid": sites.grid,
        "search": search_record(first.search),
        "columns": list(outcome.layers),
        **records[0],
        "thresholds": outcome.thresholds,
        "indicators": records if how.transform == "indicator" else None,
    }

    def draw() -> "Figure":
        from flows.geo import maps

        if outcome.thresholds is None:
            return maps.kriging_figure(sites, samples, first)
        return maps.exceedance_figure(sites, samples, outcome.thresholds, list(outcome.layers.values()))

    return SpatialResult(outcome.details, record, lines, lambda: sites.with_layers(outcome.layers), draw)


def _method(
    method: str | None,
    mean: float | None,
    drift: str | None,
    transform: str | None,
    thresholds: list[float] | None,
    limits: Numbers | None,
) -> _Method:
    """A mean, a drift and thresholds each imply a method or a transform."""
    degree = inputs.drift_degree(drift)
    implied = "simple" if mean is not None else "universal" if degree else "ordinary"
    method = inputs.one_of(method, "--method", ["ordinary", "simple", "universal"], implied)
    implied = "indicator" if thresholds else "none"
    transform = inputs.one_of(transform, "--transform", ["none", "log", "indicator"], implied)
    inputs.refuse(f"{method} kriging", mean=None if method == "simple" else mean)
    inputs.refuse(f"{method} kriging", drift=method != "universal" and degree > 0)
    if transform == "indicator":
        inputs.refuse("indicators", mean=mean, drift=method == "universal", limits=limits)
    else:
        inputs.refuse(f"--transform {transform}", threshold=thresholds)
    bounds = None
    if limits is not None:
        low, high = inputs.numbers(limits, "--limits", "LOW,HIGH, such as 0,inf", [2], finite=False)
        bounds = low, high
    return _Method(method, transform, (degree or 1) if method == "universal" else 0, mean, thresholds, bounds)


def _block(text: Numbers | None, sites: Sites) -> tuple[float, float] | None:
    if text is None:
        return None
    if str(text) != "cell":
        sizes = inputs.numbers(text, "--block", "a size such as 40 or 40x20, or cell", [1, 2])
        return sizes[0], sizes[-1]
    if sites.grid is None:
        raise InputError("--block cell needs a grid. With --at, give the blocks' size.")
    return sites.grid.dx, sites.grid.dy


def _values(
    samples: Samples, sites: Sites, how: _Method, models: list, searching: SearchOptions, **settings: Any
) -> _Outcome:
    lognormal = how.transform == "log"
    data = samples.log() if lognormal else samples
    mean = float(data.values.mean()) if how.name == "simple" and how.mean is None else how.mean
    search = inputs.search(searching, inputs.Reach(data, models[0], how.drift), None)
    settings |= {"mean": mean, "drift": how.drift, "lognormal": lognormal, "limits": how.limits}
    kriged = spatial.krige(samples, sites.targets, models[0], search=search, **settings)
    layers = {"estimate": kriged.estimate, "variance": kriged.variance}
    if kriged.log:
        layers |= {"log_estimate": kriged.log.estimate, "log_variance": kriged.log.variance}
    return _Outcome(kriged, layers, {data.name + " less its drift" * bool(how.drift): kriged}, mean)


def _indicators(
    samples: Samples, sites: Sites, how: _Method, models: list, searching: SearchOptions, **settings: Any
) -> _Outcome:
    cuts = thresholds_for(samples, how.thresholds, [0.75])
    settings["search"] = inputs.search(searching, inputs.Reach(samples.indicator(cuts[0]), models[0]), None)
    settings["simple"] = how.name == "simple"
    found = spatial.krige_indicators(samples, sites.targets, cuts.tolist(), models, **settings)
    names = [digits(cut) for cut in cuts.tolist()]
    layers = {f"above_{name}": column for name, column in zip(names, found.probability.T, strict=True)}
    if len(cuts) == 1:
        layers = {"estimate": found.probability[:, 0], "variance": found.indicators[0].variance}
    krigings = {f"{samples.name} > {name}": each for name, each in zip(names, found.indicators, strict=True)}
    return _Outcome(found, layers, krigings, thresholds=cuts)


def _scores(check: CrossValidation) -> dict[str, float]:
    return {"rmse": check.rmse, "mean_error": check.mean_error, "variance_ratio": check.variance_ratio}


def _record(name: str, kriged: Kriged) -> dict[str, Any]:
    logs = kriged.log and _scores(kriged.log.cross_validation)
    return {
        "variable": name,
        "variogram": model_record(kriged.variogram, kriged.reason),
        "cross_validation": {**_scores(kriged.cross_validation), "log": logs},
    }


def _check_line(kriged: Kriged) -> str:
    check = (kriged.log or kriged).cross_validation
    if np.isnan(check.rmse):
        return "  No cross-validation: no datum has enough others in reach."
    back = f" in logs ({kriged.cross_validation.rmse:.4g} back-transformed)" if kriged.log else ""
    return (
        f"  Leave-one-out RMSE {check.rmse:.4g}{back}, mean error {check.mean_error:.2g}; "
        f"squared error over variance {check.variance_ratio:.3g} (1 is ideal)."
    )


def _checks(source: Source, samples: Samples, outcome: _Outcome) -> pd.DataFrame:
    tables = []
    for k, kriged in enumerate(outcome.krigings.values()):
        table = pd.DataFrame(samples.points, columns=[source.x, source.y])
        if outcome.thresholds is not None:
            table["threshold"] = outcome.thresholds[k]
        table = table.assign(**vars(kriged.cross_validation))
        if kriged.log:
            table = table.assign(
                **{f"log_{n}": column for n, column in vars(kriged.log.cross_validation).items()}
            )
        tables.append(table)
    return pd.concat(tables)

"""`dfk geo krige`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.spatial import CrossValidation, Kriged, Samples, block_offsets, krige, krige_indicators
from dfk_core.spatial.transforms import thresholds_for
from dfk_core.tables import check_table_path
from dfk_core.tables.cells import digits
from flows.cli.output import progress_bar
from flows.geo import inputs
from flows.geo.describe import logs_suit
from flows.geo.options import (
    KrigingOptions,
    ModelOptions,
    OutputOptions,
    SearchOptions,
    Source,
    TargetOptions,
)
from flows.geo.outputs import Outputs, Sites, model_lines, model_record, search_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The columns to write, and each kriging behind them under the name of its variable."""

    layers: dict[str, Array]
    krigings: dict[str, Kriged]
    mean: float | None = None
    thresholds: Array | None = None


def run(
    source: Source,
    where: TargetOptions,
    options: KrigingOptions,
    fitting: ModelOptions,
    searching: SearchOptions,
    output: OutputOptions,
) -> None:
    outputs = Outputs(output, [source.path, where.at], "kriged", table=True)
    if options.cross_validation:
        check_table_path(outputs.claim(options.cross_validation))
    method, transform, drift = _method(options)
    models = inputs.models(fitting, several=transform == "indicator")
    samples = inputs.read_measurements(source, outputs)[1]
    sites = inputs.read_sites(source, samples, where, outputs)
    size = _block(options.block, sites)
    block = None if size is None else block_offsets(*size)
    with progress_bar("Kriging") as progress:
        shared: dict[str, Any] = {"block": block, "progress": progress}
        if transform == "indicator":
            cuts = thresholds_for(samples, options.thresholds, [0.75])
            search = inputs.search(searching, inputs.Reach(samples.indicator(cuts[0]), models[0]), None)
            outcome = _indicators(
                samples, sites, cuts, models, search=search, simple=method == "simple", **shared
            )
        else:
            data = samples.log() if transform == "log" else samples
            mean = float(data.values.mean()) if method == "simple" and options.mean is None else options.mean
            search = inputs.search(searching, inputs.Reach(data, models[0], drift), None)
            shared |= {"search": search, "mean": mean, "drift": drift, "lognormal": transform == "log"}
            kriged = krige(samples, sites.targets, models[0], **shared)
            layers = {"estimate": kriged.estimate, "variance": kriged.variance}
            if kriged.log:
                layers |= {"log_estimate": kriged.log.estimate, "log_variance": kriged.log.variance}
            outcome = _Outcome(layers, {data.name + " less its drift" * bool(drift): kriged}, mean)
    first = next(iter(outcome.krigings.values()))
    outputs.warn(note for each in outcome.krigings.values() for note in each.notes)
    if transform == "none" and samples.values.min() > 0 and (below := int((first.estimate < 0).sum())):
        outputs.warn([f"{below:,} estimates are negative, though no datum is. --transform log avoids that."])
    outputs.write_layers(sites, outcome.layers)
    if options.cross_validation:
        outputs.write_table(_checks(source, samples, outcome), options.cross_validation)

    kind = {"none": "", "log": " lognormal", "indicator": " indicator"}[transform]
    support = f" for blocks of {size[0]:g} by {size[1]:g}" if size else ""
    lines = [
        f"{method.capitalize()}{kind} kriging of {source.value} from {len(samples):,} locations{support}."
    ]
    lines += [f"The mean is taken as {outcome.mean:.6g}."] if outcome.mean is not None else []
    lines += [f"The drift is {options.drift or 'linear'}."] * bool(drift)
    lines += [f"Targets: {sites}.", f"Search: {first.search}."]
    for name, each in outcome.krigings.items():
        lines += [*model_lines(name, each.variogram, each.reason), _check_line(each)]
    if transform == "none" and logs_suit(samples):
        lines.append("The values are skewed, so the variances are rough. Consider --transform log.")
    records = [_record(name, each) for name, each in outcome.krigings.items()]
    result = {
        **{"method": method, "transform": transform, "mean": outcome.mean, "drift": drift, "block": size},
        **{"count": len(samples), "targets": len(sites.frame), "empty": np.isnan(first.estimate).sum()},
        **{"grid": sites.grid, "search": search_record(first.search), "columns": list(outcome.layers)},
        **records[0],
        "thresholds": outcome.thresholds,
        "indicators": records if transform == "indicator" else None,
    }

    def draw() -> "Figure":
        from flows.geo import maps

        if outcome.thresholds is None:
            return maps.kriging_figure(sites, samples, first)
        return maps.exceedance_figure(sites, samples, outcome.thresholds, list(outcome.layers.values()))

    outputs.finish(result, lines, draw)


def _method(options: KrigingOptions) -> tuple[str, str, int]:
    """The method, the transform and the drift's degree. --mean, --drift and --threshold each imply one."""
    drift = inputs.drift_degree(options.drift)
    implied = "simple" if options.mean is not None else "universal" if drift else "ordinary"
    method = inputs.one_of(options.method, "--method", ["ordinary", "simple", "universal"], implied)
    implied = "indicator" if options.thresholds else "none"
    transform = inputs.one_of(options.transform, "--transform", ["none", "log", "indicator"], implied)
    inputs.refuse(f"{method} kriging", mean=None if method == "simple" else options.mean)
    inputs.refuse(f"{method} kriging", drift=method != "universal" and drift > 0)
    if transform == "indicator":
        inputs.refuse("indicators", mean=options.mean, drift=method == "universal")
    else:
        inputs.refuse(f"--transform {transform}", threshold=options.thresholds)
    return method, transform, (drift or 1) if method == "universal" else 0


def _block(text: str | None, sites: Sites) -> tuple[float, float] | None:
    if text is None:
        return None
    if text != "cell":
        sizes = inputs.numbers(text, "--block", "a size such as 40 or 40x20, or cell", [1, 2])
        return sizes[0], sizes[-1]
    if sites.grid is None:
        raise InputError("--block cell needs a grid. With --at, give the blocks' size.")
    return sites.grid.dx, sites.grid.dy


def _indicators(samples: Samples, sites: Sites, cuts: Array, models: list, **settings: Any) -> _Outcome:
    found = krige_indicators(samples, sites.targets, cuts.tolist(), models, **settings)
    names = [digits(cut) for cut in cuts.tolist()]
    layers = {f"above_{name}": column for name, column in zip(names, found.probability.T, strict=True)}
    if len(cuts) == 1:
        layers = {"estimate": found.probability[:, 0], "variance": found.indicators[0].variance}
    krigings = {f"{samples.name} > {name}": each for name, each in zip(names, found.indicators, strict=True)}
    return _Outcome(layers, krigings, thresholds=cuts)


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

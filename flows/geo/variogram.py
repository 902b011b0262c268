"""`dfk geo variogram`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import pandas as pd

from dfk_core.errors import InputError
from dfk_core.plain import plain
from dfk_core.spatial import Choice, Samples, choose_variogram
from dfk_core.spatial.realisations import TRANSFORMS, transformed
from dfk_core.spatial.selection import MOST_PAIRED
from dfk_core.spatial.transforms import thresholds_for
from dfk_core.variogram import EmpiricalVariogram, Variogram, directional_variograms
from dfk_core.variogram.kriging import Drift
from flows.cli.output import progress_bar
from flows.geo import inputs
from flows.geo.options import ModelOptions, OutputOptions, Source
from flows.geo.outputs import Outputs, model_lines, model_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Variable:
    """What to take the variogram of."""

    transform: str | None
    thresholds: list[float] | None
    drift: str | None

    def of(self, samples: Samples) -> Samples:
        default = "indicator" if self.thresholds else "none"
        transform = inputs.one_of(self.transform, "--transform", [*TRANSFORMS, "indicator"], default)
        if transform != "indicator":
            inputs.refuse(f"--transform {transform}", threshold=self.thresholds)
            data = transformed(samples, transform)[0]
        elif len(self.thresholds or []) > 1:
            raise InputError("A variogram is of one indicator. Give --threshold once.")
        else:
            data = samples.indicator(thresholds_for(samples, self.thresholds, [0.75])[0])
        samples.require_variation()
        return Drift(data, inputs.drift_degree(self.drift)).residuals(data)


def run(
    source: Source,
    variable: Variable,
    fitting: ModelOptions,
    directions: tuple[Sequence[float], float],
    output: OutputOptions,
) -> None:
    outputs = Outputs(output, [source.path], "variogram", table=False)
    bins = (fitting.width, fitting.cutoff)
    (model,) = inputs.models(replace(fitting, width=None, cutoff=None))
    if not isinstance(model, Variogram):
        model = replace(model, width=fitting.width, cutoff=fitting.cutoff)
    data = variable.of(inputs.read_measurements(source, outputs)[1])
    with progress_bar("Pairing the data") as progress:
        choice = choose_variogram(data, model, bins=bins)
        omni = choice.empirical
        paired = data.thinned(MOST_PAIRED)
        directional = directional_variograms(paired, *directions, omni.width, omni.cutoff, progress=progress)
    outputs.warn(choice.notes)
    if outputs.out:
        outputs.write_table(
            pd.concat([_table(each, choice.model) for each in (omni, *directional)]), outputs.out
        )
    result = {
        "variable": data.name,
        "count": len(data),
        "width": omni.width,
        "cutoff": omni.cutoff,
        "tolerance": directions[1],
        "empirical": _record(omni),
        "directional": [{"azimuth": each.azimuth, **_record(each)} for each in directional],
        "variogram": model_record(choice.model, choice.reason),
        "candidates": [{**plain(each), "model": str(each.model)} for each in choice.candidates],
        "rose": choice.rose,
    }

    def draw() -> "Figure":
        from flows.geo.charts import variogram_figure

        return variogram_figure(data, choice, directional)

    outputs.finish(result, _lines(data, choice), draw)


def _record(empirical: EmpiricalVariogram) -> dict[str, object]:
    return {"pairs": empirical.pairs, "lag": empirical.lag, "gamma": empirical.gamma}


def _table(empirical: EmpiricalVariogram, model: Variogram) -> pd.DataFrame:
    azimuth = float("nan") if empirical.azimuth is None else empirical.azimuth
    return pd.DataFrame(
        {"azimuth": azimuth, **_record(empirical), "model": model(empirical.lag, empirical.azimuth)}
    )


def _lines(data: Samples, choice: Choice) -> list[str]:
    omni, rose = choice.empirical, choice.rose
    lines = [f"{len(data):,} locations; bins of {omni.width:.6g} up to {omni.cutoff:.6g}."]
    lines.append(f"{'lag':>12} {'gamma':>12} {'pairs':>10}")
    lines += [
        f"{h:12.6g} {g:12.6g} {n:10d}" for h, g, n in zip(omni.lag, omni.gamma, omni.pairs, strict=True)
    ]
    lines += ["", f"{'misfit':>9} {'LOO RMSE':>10}  model (ranges are practical)"]
    lines += [f"{each.misfit:9.3g} {each.rmse:10.5g}  {each.model}" for each in choice.candidates]
    lines += ["", *model_lines(data.name, choice.model, choice.reason)]
    if rose is None:
        return [*lines, "No rose of ranges: the data are too few, lie along one line, or are pure nugget."]
    ellipse = f"{rose.major:.4g} along azimuth {rose.azimuth:.0f} and {rose.minor:.4g} across"
    return [*lines, f"The rose of practical ranges gives a search ellipse of {ellipse}."]

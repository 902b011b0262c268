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
from dfk_core.tables import ReadOptions
from dfk_core.variogram import EmpiricalVariogram, Variogram, directional_variograms
from dfk_core.variogram.kriging import Drift
from dfk_core.variogram.threads import Progress
from flows.frames import TableLike
from flows.geo import inputs
from flows.geo.options import File, ModelOptions, Models, Source
from flows.geo.outputs import Outputs, model_lines, model_record
from flows.geo.result import SpatialResult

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


def variogram(
    data: TableLike,
    x: str,
    y: str,
    value: str,
    *,
    transform: str | None = None,
    threshold: float | Sequence[float] | None = None,
    drift: str | None = None,
    azimuths: Sequence[float] = (0, 45, 90, 135),
    tolerance: float = 22.5,
    model: Models = None,
    nugget: float | None = None,
    anisotropic: bool | None = None,
    width: float | None = None,
    cutoff: float | None = None,
    out: File = None,
    plot: File = None,
    read: ReadOptions | None = None,
    progress: Progress = None,
) -> SpatialResult[Choice]:
    """Estimate the variogram by direction, and fit a model.

    Parameters
    ----------
    data : DataFrame, dict of columns, or path
        The measurements, one a row.
    x, y, value : str
        The columns of eastings, northings and measurements.
    transform : {"none", "log", "normal-score", "indicator"}, optional
        What to take the variogram of.
    threshold : float, optional
        Takes the indicator of exceeding this value.
    drift : {"linear", "quadratic"}, optional
        Takes the residuals from this trend in the coordinates.
    azimuths : list of float
        The directions, in degrees clockwise from north.
    tolerance : float
        The degrees to either side of a direction.
    model : str or Variogram, optional
        The name of a model to fit, such as "spherical", or one in full, such as
        "nugget(0.05) + spherical(0.59, 900)". By default it is chosen from the data.
    nugget : float, optional
        Holds the nugget at this while fitting.
    anisotropic : bool, optional
        By default, the model is anisotropic if the data show it.
    width, cutoff : float, optional
        The width of the variogram's bins, and its longest distance.
    out : path, optional
        A table of the bins to write.
    plot : path, optional
        A picture to write: .png, .svg or .pdf.
    read : ReadOptions, optional
        How to read files, where they leave something open.
    progress : callable, optional
        Called as `progress(done, total)`.

    Returns
    -------
    SpatialResult
        Its `table` has the bins' `azimuth`, `pairs`, `lag`, `gamma` and `model`. Its `details` are a
        `Choice`, whose `model` can be passed to `krige` and `simulate`.
    """
    outputs = Outputs(out, plot, [data], grids=False)
    (wanted,) = inputs.models(ModelOptions(model, nugget, anisotropic, None, None))
    if not isinstance(wanted, Variogram):
        wanted = replace(wanted, width=width, cutoff=cutoff)
    measured = inputs.read_measurements(Source(data, x, y, value, read), outputs)[1]
    samples = Variable(transform, inputs.thresholds(threshold), drift).of(measured)
    choice = choose_variogram(samples, wanted, bins=(width, cutoff))
    omni, paired = choice.empirical, samples.thinned(MOST_PAIRED)
    directional = directional_variograms(
        paired, azimuths, tolerance, omni.width, omni.cutoff, progress=progress
    )
    outputs.warn(choice.notes)
    table = pd.concat([_table(each, choice.model) for each in (omni, *directional)])
    if outputs.out:
        outputs.write_table(table, outputs.out)
    record = {
        "variable": samples.name,
        "count": len(samples),
        "width": omni.width,
        "cutoff": omni.cutoff,
        "tolerance": tolerance,
        "empirical": _record(omni),
        "directional": [{"azimuth": each.azimuth, **_record(each)} for each in directional],
        "variogram": model_record(choice.model, choice.reason),
        "candidates": [{**plain(each), "model": str(each.model)} for each in choice.candidates],
        "rose": choice.rose,
    }

    def draw() -> "Figure":
        from flows.geo.charts import variogram_figure

        return variogram_figure(samples, choice, directional)

    return outputs.finish(SpatialResult(choice, record, _lines(samples, choice), lambda: table, draw))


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

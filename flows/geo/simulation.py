"""`dfk geo simulate`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dfk_core.errors import InputError
from dfk_core.spatial import Grid, Samples, Simulation, anneal, simulate_gaussian, simulate_indicator
from dfk_core.spatial.realisations import TRANSFORMS, transformed
from dfk_core.spatial.sequential import QUINTILES
from dfk_core.spatial.transforms import thresholds_for
from dfk_core.tables import ReadOptions
from dfk_core.variogram.threads import Progress
from flows.frames import TableLike
from flows.geo import inputs
from flows.geo.options import File, ModelOptions, Models, Numbers, SearchOptions, Source, TargetOptions
from flows.geo.outputs import REALISATION, Outputs, Sites, model_lines, model_record, search_record
from flows.geo.result import SpatialResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "gaussian": "Sequential Gaussian simulation",
    "indicator": "Sequential indicator simulation",
    "annealing": "Simulated annealing",
}
_TRANSFORMS = {"gaussian": "normal-score", "indicator": "none", "annealing": "none"}


def simulate(
    data: TableLike,
    x: str,
    y: str,
    value: str,
    *,
    at: TableLike | None = None,
    grid: Grid | Numbers | None = None,
    cell: float | None = None,
    method: str | None = None,
    realisations: int = 10,
    seed: int = 0,
    transform: str | None = None,
    mean: float | None = None,
    limits: Numbers | None = None,
    threshold: float | Sequence[float] | None = None,
    snap: bool = False,
    sweeps: int | None = None,
    model: Models = None,
    nugget: float | None = None,
    anisotropic: bool | None = None,
    width: float | None = None,
    cutoff: float | None = None,
    neighbours: int | str | None = None,
    sectors: int | None = None,
    radius: Numbers | None = None,
    out: File = None,
    plot: File = None,
    read: ReadOptions | None = None,
    progress: Progress = None,
) -> SpatialResult[Simulation]:
    """Simulate fields that honour the data and their variogram.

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
    method : {"gaussian", "indicator", "annealing"}, optional
        By default gaussian, or indicator if there are thresholds.
    realisations : int
        How many fields to make.
    seed : int
        The same seed gives the same fields.
    transform : {"normal-score", "none", "log"}, optional
        What is simulated. By default normal scores, or for annealing the values.
    mean : float, optional
        The field's mean, with the transform "none" or "log".
    limits : (low, high), optional
        How far normal scores may go back. By default, the data's range.
    threshold : float or list of float, optional
        The indicators' thresholds. `model` may then be a list, with one for each.
    snap : bool
        Whether to move each datum to its nearest node.
    sweeps : int, optional
        Annealing's most swaps a node. By default 200.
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
        Its `table` has a row for each target and `realisation`, which `dfk_core.validate` takes as runs.
        Its `details` are a `Simulation`, whose `values` have the shape (realisations, targets).
    """
    source = Source(data, x, y, value, read)
    outputs = Outputs(out, plot, [data, at], grids=True)
    searching = SearchOptions(neighbours, sectors, radius)
    cuts = inputs.thresholds(threshold)
    method = inputs.one_of(method, "--method", _TITLES, "indicator" if cuts else "gaussian")
    scale = inputs.one_of(transform, "--transform", TRANSFORMS, _TRANSFORMS[method])
    idle: dict[str, object] = {} if method == "gaussian" else {"mean": mean, "limits": limits}
    idle |= {"transform": transform} if method == "indicator" else {"threshold": cuts}
    idle |= vars(searching) if method == "annealing" else {"sweeps": sweeps}
    inputs.refuse(f"--method {method}", **idle)
    if REALISATION in (x, y, value):
        raise InputError(f"The results are numbered in a column '{REALISATION}'. Rename yours.")
    models = inputs.models(ModelOptions(model, nugget, anisotropic, width, cutoff), method == "indicator")
    samples = inputs.read_measurements(source, outputs)[1]
    sites = inputs.read_sites(source, samples, TargetOptions(at, grid, cell), outputs)
    outputs.check(sites, realisations)

    variables = [transformed(samples, scale)[0]]
    settings: dict[str, Any] = {"realisations": realisations, "seed": seed, "progress": progress}
    if method == "annealing":
        if sites.grid is None:
            raise InputError("Annealing needs a grid. Give --grid or --cell in place of --at.")
        settings |= {} if sweeps is None else {"sweeps": sweeps}
        fields = anneal(samples, sites.grid, models[0], transform=scale, **settings)
    elif method == "indicator":
        levels = thresholds_for(samples, cuts, QUINTILES).tolist()
        variables = [samples.indicator(level) for level in levels]
        reach = inputs.Reach(variables[len(variables) // 2], models[len(models) // 2])
        settings |= {"search": inputs.search(searching, reach, 24), "snap": snap}
        fields = simulate_indicator(samples, sites.targets, levels, models, **settings)
    else:
        if limits is not None:
            settings["limits"] = tuple(inputs.numbers(limits, "--limits", "LOW,HIGH", [2]))
        settings |= {
            "search": inputs.search(searching, inputs.Reach(variables[0], models[0]), 24),
            "snap": snap,
        }
        fields = simulate_gaussian(samples, sites.targets, models[0], transform=scale, mean=mean, **settings)
    outputs.warn(fields.notes)
    if scale == "none" and samples.values.min() >= 0 and (negative := int((fields.values < 0).sum())):
        outputs.warn(
            [
                f"{negative:,} of {fields.values.size:,} simulated values are negative, though no value of "
                f"'{value}' is. --transform normal-score keeps them within the data's range, "
                "or within --limits."
            ]
        )
    outputs.write_realisations(sites, value, fields.values)
    chosen = {"method": method, "transform": scale, "realisations": realisations, "seed": seed}
    return outputs.finish(_result(samples, sites, variables, fields, chosen, snap or method == "annealing"))


def _result(
    samples: Samples,
    sites: Sites,
    variables: list[Samples],
    fields: Simulation,
    chosen: dict[str, Any],
    moved: bool,
) -> SpatialResult[Simulation]:
    described = list(zip([each.name for each in variables], fields.variograms, fields.reasons, strict=True))
    lines = [
        f"{_TITLES[chosen['method']]} of {samples.name} from {len(samples):,} locations: "
        f"{chosen['realisations']:,} realisation(s), seed {chosen['seed']}.",
        f"Targets: {sites}.",
        *(line for entry in described for line in model_lines(*entry)),
        *_outcome(samples, sites, fields, moved),
    ]
    record = {
        **chosen,
        "count": len(samples),
        "targets": len(sites.frame),
        "grid": sites.grid,
        "search": search_record(fields.search),
        "thresholds": fields.thresholds,
        "objective": fields.objective,
        "variograms": [{"variable": name, **model_record(model, why)} for name, model, why in described],
        "mean": fields.values.mean(),
        "sd": fields.values.std(),
    }

    def draw() -> "Figure":
        from flows.geo.maps import simulation_figure

        return simulation_figure(sites, samples, fields.values)

    return SpatialResult(
        fields, record, lines, lambda: sites.with_realisations(samples.name, fields.values), draw
    )


def _outcome(samples: Samples, sites: Sites, result: Simulation, moved: bool) -> list[str]:
    lines = [f"Search: {result.search}."] if result.search else []
    if sites.grid:
        lines.append(
            "Data are moved to their nearest nodes." if moved else "Data keep their places (see --snap)."
        )
    if result.objective is not None:
        before, after = result.objective.mean(axis=0)
        lines.append(f"The objective fell from {before:.3g} to {after:.3g}, on average.")
    values, data = result.values, samples.values
    ours = f"Simulated mean {values.mean():.4g} and sd {values.std():.4g}"
    return [*lines, f"{ours}; the data's are {data.mean():.4g} and {data.std():.4g}."]

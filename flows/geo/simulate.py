"""`dfk geo simulate`."""

from typing import TYPE_CHECKING, Any

from dfk_core.errors import InputError
from dfk_core.spatial import Samples, Simulation, anneal, simulate_gaussian, simulate_indicator
from dfk_core.spatial.realisations import TRANSFORMS, transformed
from dfk_core.spatial.sequential import QUINTILES
from dfk_core.spatial.transforms import thresholds_for
from flows.cli.output import progress_bar
from flows.geo import inputs
from flows.geo.options import (
    ModelOptions,
    OutputOptions,
    SearchOptions,
    SimulationOptions,
    Source,
    TargetOptions,
)
from flows.geo.outputs import REALISATION, Outputs, Sites, model_lines, model_record, search_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "gaussian": "Sequential Gaussian simulation",
    "indicator": "Sequential indicator simulation",
    "annealing": "Simulated annealing",
}
_TRANSFORMS = {"gaussian": "normal-score", "indicator": "none", "annealing": "none"}


def run(
    source: Source,
    where: TargetOptions,
    options: SimulationOptions,
    fitting: ModelOptions,
    searching: SearchOptions,
    output: OutputOptions,
) -> None:
    outputs = Outputs(output, [source.path, where.at], "simulated", table=True)
    method = inputs.one_of(
        options.method, "--method", _TITLES, "indicator" if options.thresholds else "gaussian"
    )
    transform = inputs.one_of(options.transform, "--transform", TRANSFORMS, _TRANSFORMS[method])
    _refuse_idle(method, options, searching)
    if REALISATION in (source.x, source.y, source.value):
        raise InputError(f"The results are numbered in a column '{REALISATION}'. Rename yours.")
    models = inputs.models(fitting, several=method == "indicator")
    samples = inputs.read_measurements(source, outputs)[1]
    sites = inputs.read_sites(source, samples, where, outputs)
    outputs.check(sites, options.realisations)
    data = transformed(samples, transform)[0]
    names = [data.name]
    with progress_bar("Simulating") as progress:
        shared: dict[str, Any] = {
            "realisations": options.realisations,
            "seed": options.seed,
            "progress": progress,
        }
        if method == "annealing":
            if sites.grid is None:
                raise InputError("Annealing needs a grid. Give --grid or --cell in place of --at.")
            shared |= {} if options.sweeps is None else {"sweeps": options.sweeps}
            result = anneal(samples, sites.grid, models[0], transform=transform, **shared)
        elif method == "indicator":
            cuts = thresholds_for(samples, options.thresholds, QUINTILES).tolist()
            coded = [samples.indicator(cut) for cut in cuts]
            names = [each.name for each in coded]
            reach = inputs.Reach(coded[len(coded) // 2], models[len(models) // 2])
            shared |= {"search": inputs.search(searching, reach, 24), "snap": options.snap}
            result = simulate_indicator(samples, sites.targets, cuts, models, **shared)
        else:
            if options.limits is not None:
                shared["limits"] = tuple(inputs.numbers(options.limits, "--limits", "LOW,HIGH", [2]))
            shared |= {
                "search": inputs.search(searching, inputs.Reach(data, models[0]), 24),
                "snap": options.snap,
            }
            result = simulate_gaussian(
                samples, sites.targets, models[0], transform=transform, mean=options.mean, **shared
            )
    outputs.warn(result.notes)
    outputs.write_realisations(sites, source.value, result.values)
    described = list(zip(names, result.variograms, result.reasons, strict=True))
    lines = [
        f"{_TITLES[method]} of {source.value} from {len(samples):,} locations: "
        f"{options.realisations:,} realisation(s), seed {options.seed}.",
        f"Targets: {sites}.",
        *(line for entry in described for line in model_lines(*entry)),
        *_outcome(samples, sites, result, moved=options.snap or method == "annealing"),
    ]
    record = {
        **{
            "method": method,
            "transform": transform,
            "realisations": options.realisations,
            "seed": options.seed,
        },
        **{"count": len(samples), "targets": len(sites.frame), "grid": sites.grid},
        **{
            "search": search_record(result.search),
            "thresholds": result.thresholds,
            "objective": result.objective,
        },
        "variograms": [{"variable": name, **model_record(model, why)} for name, model, why in described],
        **{"mean": result.values.mean(), "sd": result.values.std()},
    }

    def draw() -> "Figure":
        from flows.geo.maps import simulation_figure

        return simulation_figure(sites, samples, result.values)

    outputs.finish(record, lines, draw)


def _refuse_idle(method: str, options: SimulationOptions, searching: SearchOptions) -> None:
    idle: dict[str, object] = {}
    if method != "gaussian":
        idle |= {"mean": options.mean, "limits": options.limits}
    idle |= {"transform": options.transform} if method == "indicator" else {"threshold": options.thresholds}
    idle |= vars(searching) if method == "annealing" else {"sweeps": options.sweeps}
    inputs.refuse(f"--method {method}", **idle)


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

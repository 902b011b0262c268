"""`dfk geo`: variograms, kriged maps and conditional simulation. The work is in flows/geo."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dfk_core.errors import InputError
from flows.cli import geo_options as geo
from flows.cli.options import option
from flows.cli.output import JsonOption, finish, progress_bar, showing_warnings
from flows.cli.table_options import table_options

if TYPE_CHECKING:
    from dfk_core.tables import ReadOptions


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    for command in (describe, variogram, krige, simulate, combine):
        group.command()(table_options(command))
    app.add_typer(
        group,
        name="geo",
        help="Map scattered measurements: variograms, kriging, simulation.\n\n"
        "\b\nExample:\n  dfk geo krige soil.csv --x east --y north --value zinc",
    )


def describe(
    data: geo.Data,
    x: geo.X,
    y: geo.Y,
    value: geo.Value,
    plot: geo.Plot = None,
    no_plot: geo.NoPlot = False,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Summarise the measurements and find suspect outliers.

    \b
    Example:
      dfk geo describe soil.csv --x east --y north --value zinc
    """
    from flows.geo import describe

    plot = _picture(plot, no_plot, _named_after(data, "describe"))
    with showing_warnings():
        result = describe(data, x, y, value, plot=plot, read=read)
    finish(result.to_dict(), result.summary(), as_json)


def variogram(
    data: geo.Data,
    x: geo.X,
    y: geo.Y,
    value: geo.Value,
    transform: Annotated[
        str | None, option("--transform", "NAME", "none (the default), log, normal-score or indicator.")
    ] = None,
    threshold: geo.Thresholds = None,
    drift: geo.DriftName = None,
    azimuth: Annotated[
        list[float] | None,
        option("--azimuth", "DEGREES", "A direction, clockwise from north. Default: 0, 45, 90 and 135."),
    ] = None,
    tolerance: Annotated[float, typer.Option(metavar="DEGREES", help="Either side of a direction.")] = 22.5,
    model: geo.Models = None,
    nugget: geo.Nugget = None,
    anisotropic: geo.Anisotropic = None,
    width: geo.Width = None,
    cutoff: geo.Cutoff = None,
    out: Annotated[Path | None, option("--out", "FILE", "Write the bins as a table.")] = None,
    plot: geo.Plot = None,
    no_plot: geo.NoPlot = False,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Estimate the variogram by direction, and fit a model.

    \b
    Example:
      dfk geo variogram soil.csv --x east --y north --value zinc --transform log
    """
    from flows.geo import variogram

    plot = _picture(plot, no_plot, out or _named_after(data, "variogram"))
    with showing_warnings(), progress_bar("Pairing the data") as progress:
        result = variogram(
            data,
            x,
            y,
            value,
            transform=transform,
            threshold=threshold,
            drift=drift,
            azimuths=azimuth or [0, 45, 90, 135],
            tolerance=tolerance,
            model=model,
            nugget=nugget,
            anisotropic=anisotropic,
            width=width,
            cutoff=cutoff,
            out=out,
            plot=plot,
            read=read,
            progress=progress,
        )
    finish(result.to_dict(), result.summary(), as_json)


def krige(
    data: geo.Data,
    x: geo.X,
    y: geo.Y,
    value: geo.Value,
    at: geo.At = None,
    grid: geo.GridText = None,
    cell: geo.Cell = None,
    out: geo.Out = None,
    method: Annotated[
        str | None, option("--method", "NAME", "ordinary (the default), simple or universal.")
    ] = None,
    mean: Annotated[
        float | None, option("--mean", "VALUE", "Simple kriging's mean; under a log, that of the logs.")
    ] = None,
    drift: geo.DriftName = None,
    transform: Annotated[
        str | None, option("--transform", "NAME", "none (the default), log (and back again) or indicator.")
    ] = None,
    threshold: geo.Thresholds = None,
    block: Annotated[
        str | None, option("--block", "SIZE", "Estimate the means of blocks: 40, 40x20, or cell.")
    ] = None,
    limits: Annotated[
        str | None, option("--limits", "LOW,HIGH", "Bound the estimates: 0,inf for what is never negative.")
    ] = None,
    model: geo.Models = None,
    nugget: geo.Nugget = None,
    anisotropic: geo.Anisotropic = None,
    width: geo.Width = None,
    cutoff: geo.Cutoff = None,
    neighbours: geo.Neighbours = None,
    sectors: geo.Sectors = None,
    radius: geo.Radius = None,
    min_neighbours: Annotated[
        int | None, option("--min-neighbours", "N", "Leave a target empty with fewer data in reach.")
    ] = None,
    cross_validation: Annotated[
        Path | None, option("--cross-validation", "FILE", "Write each datum's leave-one-out estimate.")
    ] = None,
    plot: geo.Plot = None,
    no_plot: geo.NoPlot = False,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Krige a map or points, with variances and cross-validation.

    \b
    Examples:
      dfk geo krige soil.csv --x east --y north --value zinc --out zinc.asc
      dfk geo krige soil.csv --x east --y north --value zinc --at wells.csv --out kriged.csv
      dfk geo krige soil.csv --x east --y north --value zinc --threshold 500 --sectors 8
    """
    from flows.geo import krige

    out = out or _named_after(data, "kriged")
    plot = _picture(plot, no_plot, out)
    with showing_warnings(), progress_bar("Kriging") as progress:
        result = krige(
            data,
            x,
            y,
            value,
            at=at,
            grid=grid,
            cell=cell,
            method=method,
            mean=mean,
            drift=drift,
            transform=transform,
            threshold=threshold,
            block=block,
            limits=limits,
            model=model,
            nugget=nugget,
            anisotropic=anisotropic,
            width=width,
            cutoff=cutoff,
            neighbours=neighbours,
            sectors=sectors,
            radius=radius,
            min_neighbours=min_neighbours,
            cross_validation=cross_validation,
            out=out,
            plot=plot,
            read=read,
            progress=progress,
        )
    finish(result.to_dict(), result.summary(), as_json)


def simulate(
    data: geo.Data,
    x: geo.X,
    y: geo.Y,
    value: geo.Value,
    at: geo.At = None,
    grid: geo.GridText = None,
    cell: geo.Cell = None,
    out: geo.Out = None,
    method: Annotated[
        str | None, option("--method", "NAME", "gaussian (the default), indicator or annealing.")
    ] = None,
    realisations: Annotated[int, typer.Option(metavar="N", help="How many to make.")] = 10,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same realisations.")] = 0,
    transform: Annotated[
        str | None,
        option("--transform", "NAME", "normal-score (gaussian's default), none (annealing's) or log."),
    ] = None,
    mean: Annotated[
        float | None, option("--mean", "VALUE", "The field's mean, with --transform none or log.")
    ] = None,
    limits: Annotated[
        str | None,
        option("--limits", "LOW,HIGH", "How far normal scores may go back. Default: the data's range."),
    ] = None,
    threshold: geo.Thresholds = None,
    snap: Annotated[bool, typer.Option("--snap", help="Move each datum to its nearest node.")] = False,
    sweeps: Annotated[
        int | None, option("--sweeps", "N", "Annealing's most swaps a node. Default: 200.")
    ] = None,
    model: geo.Models = None,
    nugget: geo.Nugget = None,
    anisotropic: geo.Anisotropic = None,
    width: geo.Width = None,
    cutoff: geo.Cutoff = None,
    neighbours: geo.Neighbours = None,
    sectors: geo.Sectors = None,
    radius: geo.Radius = None,
    plot: geo.Plot = None,
    no_plot: geo.NoPlot = False,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Simulate fields that honour the data and their variogram.

    \b
    Example:
      dfk geo simulate soil.csv --x east --y north --value zinc --realisations 50 --out fields.gslib
    """
    from flows.geo import simulate

    out = out or _named_after(data, "simulated")
    plot = _picture(plot, no_plot, out)
    with showing_warnings(), progress_bar("Simulating") as progress:
        result = simulate(
            data,
            x,
            y,
            value,
            at=at,
            grid=grid,
            cell=cell,
            method=method,
            realisations=realisations,
            seed=seed,
            transform=transform,
            mean=mean,
            limits=limits,
            threshold=threshold,
            snap=snap,
            sweeps=sweeps,
            model=model,
            nugget=nugget,
            anisotropic=anisotropic,
            width=width,
            cutoff=cutoff,
            neighbours=neighbours,
            sectors=sectors,
            radius=radius,
            out=out,
            plot=plot,
            read=read,
            progress=progress,
        )
    finish(result.to_dict(), result.summary(), as_json)


def combine(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="GRIDS...", help="ESRI grids, GSLIB grids or tables, on the same nodes."),
    ],
    x: Annotated[
        str | None, option("--x", "NAME", "A table's eastings. Default: x, or its first column.")
    ] = None,
    y: Annotated[str | None, option("--y", "NAME", "A table's northings. Default: y, or its second.")] = None,
    value: Annotated[
        str | None, option("--value", "NAME", "The column to combine. Default: estimate, or a table's last.")
    ] = None,
    out: geo.Out = None,
    plot: geo.Plot = None,
    no_plot: geo.NoPlot = False,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Take the mean, sum and variance across grids or realisations.

    \b
    Example:
      dfk geo combine fields.gslib --out summary.asc
    """
    from flows.geo import combine

    out = out or _named_after(files[0], "combined")
    plot = _picture(plot, no_plot, out)
    with showing_warnings(), progress_bar("Reading grids") as progress:
        result = combine(files, x, y, value, out=out, plot=plot, read=read, progress=progress)
    finish(result.to_dict(), result.summary(), as_json)


def _named_after(data: Path, word: str) -> Path:
    return Path(f"{data.stem}-{word}.csv")


def _picture(plot: Path | None, no_plot: bool, table: Path) -> Path | None:
    """A command draws its picture beside its table, unless it is told otherwise."""
    if plot and no_plot:
        raise InputError("--plot and --no-plot contradict each other. Give one of them.")
    return None if no_plot else plot or table.parent / f"{table.stem}.png"

"""`dfk fit`: an emulator from a table of runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dfk_core.errors import InputError
from flows.cli.options import check_output
from flows.cli.output import JsonOption, finish, showing_warnings
from flows.cli.table_options import table_options

if TYPE_CHECKING:
    from dfk_core.tables import ReadOptions


def register(app: typer.Typer) -> None:
    app.command()(fit)


@table_options
def fit(
    data: Annotated[Path, typer.Argument(help="A table with one row a run, or a campaign's folder.")],
    response: Annotated[str, typer.Option(metavar="NAME", help="The column to emulate.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    factors: Annotated[
        str, typer.Option(metavar="A,B", help="The factors' columns. By default, all the others.")
    ] = "",
    index: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column, such as time, along which it is a curve.")
    ] = None,
    categorical: Annotated[str, typer.Option(metavar="A,B", help="Factors whose numbers are labels.")] = "",
    constraints: Annotated[
        list[str] | None,
        typer.Option("--constraint", metavar="CONDITION", help="Such as 'sand + clay <= 1'. Repeatable."),
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="kriging, dual (dual kriging) or regression (stepwise).")
    ] = "kriging",
    kernel: Annotated[
        str, typer.Option(metavar="NAME", help="gaussian, matern52, matern32 or exponential.")
    ] = "auto",
    trend: Annotated[
        str,
        typer.Option(
            "--trend", "--drift", metavar="NAME", help="constant, linear, quadratic or (dual) cubic."
        ),
    ] = "auto",
    transform: Annotated[str, typer.Option(metavar="NAME", help="none or log.")] = "auto",
    noise: Annotated[str, typer.Option(metavar="NAME", help="none (interpolate) or constant.")] = "auto",
    covariance: Annotated[str, typer.Option(metavar="NAME", help="Dual: nugget, linear or cubic.")] = "auto",
    distance: Annotated[
        float | None, typer.Option(help="Dual: the distance of influence, with factors scaled to [-1, 1].")
    ] = None,
    effects: Annotated[
        bool, typer.Option("--effects", help="Rank main, quadratic and interaction effects.")
    ] = False,
    sensitivity: Annotated[bool, typer.Option("--sensitivity", help="Add Sobol indices.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the subsets that large tables are fitted on.")] = 0,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Fit an emulator to a table of runs.

    Columns of text are categorical factors, and repeated rows are replicates. Whatever is "auto" is chosen
    from the data.

    \b
    Examples:
      dfk fit runs.csv --response stress --out stress.npz
      dfk fit histories.csv --response temperature --index time --sensitivity --out temperature.npz
      dfk fit results --response npv --method dual --effects --out npv.npz
    """
    from dfk_core.tables.writer import SUFFIXES
    from flows.emulators.fit import fit_emulator

    check_output(out, data)
    if out.suffix.lower() in SUFFIXES:
        raise InputError(f"--out {out} names a table, but a model is written there. End it in .npz.")
    with showing_warnings():
        fitted = fit_emulator(
            data,
            response,
            factors=_names(factors),
            index=index,
            categorical=_names(categorical),
            constraints=constraints or [],
            method=method,
            kernel=kernel,
            trend=trend,
            transform=transform,
            noise=noise,
            covariance=covariance,
            distance=distance,
            effects=effects,
            sensitivity=sensitivity,
            seed=seed,
            read=read,
        )
    fitted.save(out)
    finish({"model": out, **fitted.to_dict()}, f"{fitted.summary()}\nWrote {out}.", as_json)


def _names(option: str) -> list[str]:
    return [name.strip() for name in option.split(",") if name.strip()]

"""`dfk validate`: a verdict from two tables, or from one table of pairs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dfk_core.errors import InputError
from flows.cli.options import check_output, check_report, option
from flows.cli.output import JsonOption, finish, note, warn
from flows.cli.table_options import table_options

if TYPE_CHECKING:
    from dfk_core.tables import ReadOptions
    from dfk_core.validation import Validation

Texts = list[str] | None
_SIZE = "[NAME=]SIZE"


def register(app: typer.Typer) -> None:
    app.command("validate")(table_options(validate))


def validate(
    observed: Annotated[Path | None, option("--observed", "FILE", "The measurements, one a row.")] = None,
    simulated: Annotated[
        Path | None, option("--simulated", "FILE", "The simulator's runs, one a row.")
    ] = None,
    response: Annotated[Texts, option("--response", "NAME", "A column to compare. Repeat for more.")] = None,
    pairs: Annotated[
        Path | None, option("--pairs", "FILE", "Instead, one table of measured and predicted values.")
    ] = None,
    measured: Annotated[str | None, option("--measured", "NAME", "The pairs' measured column.")] = None,
    predicted: Annotated[str | None, option("--predicted", "NAME", "The pairs' predicted column.")] = None,
    tolerance: Annotated[
        Texts, option("--tolerance", _SIZE, "The largest discrepancy that does not matter: 0.5 or 2%.")
    ] = None,
    criterion: Annotated[
        Texts, option("--criterion", "RULE", "A rule to meet, such as 'nse >= 0.5'. Repeat for more.")
    ] = None,
    factor: Annotated[
        Texts, option("--factor", "NAME", "A factor. Repeat for more. Default: inferred from shared columns.")
    ] = None,
    no_factors: Annotated[bool, typer.Option("--no-factors", help="No column is a factor.")] = False,
    index: Annotated[
        str | None, option("--index", "NAME", "The column that curves run along. Default: a date or time.")
    ] = None,
    noise_sd: Annotated[Texts, option("--noise-sd", _SIZE, "The sd of one measurement's error.")] = None,
    group: Annotated[
        str | None, option("--group", "NAME", "A column, such as specimen, that marks rows with one error.")
    ] = None,
    correlation: Annotated[
        float | None, option("--correlation", "R", "Of neighbouring errors on a curve. Default: estimated.")
    ] = None,
    systematic_sd: Annotated[
        Texts, option("--systematic-sd", _SIZE, "The sd of an error common to all measurements.")
    ] = None,
    numerical_sd: Annotated[
        Texts, option("--numerical-sd", _SIZE, "The sd of the solver's error. See dfk convergence.")
    ] = None,
    setting_sd: Annotated[
        Texts, option("--setting-sd", "FACTOR=SIZE", "The sd of a setting's error. Repeat for more.")
    ] = None,
    fitted: Annotated[int, option("--fitted", "N", "How many parameters were tuned on these data.")] = 0,
    sequential: Annotated[
        bool, typer.Option("--sequential", help="The verdict will be read again as measurements come.")
    ] = False,
    deterministic: Annotated[
        bool | None,
        typer.Option("--deterministic/--noisy", help="Whether the simulator is free of noise, if known."),
    ] = None,
    alpha: Annotated[float, typer.Option(help="The chance of calling a right model invalid.")] = 0.05,
    seed: Annotated[int, typer.Option(help="Seed of the simulated p-value.")] = 0,
    report: Annotated[Path | None, option("--report", "FILE", "Write an HTML report.")] = None,
    next_sites: Annotated[
        Path | None, option("--next-sites", "FILE", "If inconclusive, write a table of what to measure next.")
    ] = None,
    next_runs: Annotated[
        Path | None,
        option("--next-runs", "FILE", "If runs are what is short, write a table of those to make."),
    ] = None,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Say whether simulated responses agree with measured ones.

    Exit status: 0 valid or not rejected, 1 invalid, 2 bad input, 3 inconclusive.

    \b
    Examples:
      dfk validate --observed lab.csv --simulated runs.csv --response flow --tolerance 2%
      dfk validate --pairs tests.csv --measured actual --predicted model --criterion "nse >= 0.5"
    """
    from flows.validation_files.verdict import read_files, validate_tables

    tables = read_files(
        observed=observed,
        simulated=simulated,
        response=response,
        pairs=pairs,
        measured=measured,
        predicted=predicted,
        factor=factor,
        no_factors=no_factors,
        index=index,
        group=group,
        read=read,
    )
    _check_outputs(report, [next_sites, next_runs], list(tables.sources.values()), tables.responses)
    # These come before the verdict, since they may explain why it cannot be given.
    for message in tables.notes:
        note(message)
    for message in tables.warnings:
        warn(message)

    result = validate_tables(
        tables,
        tolerance=tolerance,
        criteria=criterion,
        noise_sd=noise_sd,
        group=group,
        correlation=correlation,
        systematic_sd=systematic_sd,
        numerical_sd=numerical_sd,
        setting_sd=setting_sd,
        fitted=fitted,
        sequential=sequential,
        deterministic=deterministic,
        alpha=alpha,
        seed=seed,
    )
    for message in result.warnings[len(tables.warnings) :]:
        warn(message)
    _write_plans(result, next_sites, next_runs)
    document = result.to_dict()
    if report:
        from flows.report import write_validation_report

        write_validation_report(document, report, sources=tables.sources)
        note(f"Wrote {report}.")
    finish(document, result.summary(), as_json, result.verdict)


def _check_outputs(
    report: Path | None, plans: list[Path | None], inputs: list[Path], responses: list[str]
) -> None:
    from dfk_core.tables import check_table_path

    if report:
        check_report(report, *inputs)
    for position, path in enumerate(plans):
        if path:
            check_output(path, *inputs, *plans[:position])
            check_table_path(path)
            if path.exists() and path.stat().st_size:
                _check_unfilled(path, responses)


def _check_unfilled(path: Path, responses: list[str]) -> None:
    from dfk_core.tables import read_table

    frame = read_table(path, text=responses, optional=responses).frame
    if frame[[name for name in responses if name in frame]].notna().any(axis=None):
        raise InputError(
            f"{path} holds measurements or results, which would be overwritten. Give another name."
        )


def _write_plans(result: "Validation", next_sites: Path | None, next_runs: Path | None) -> None:
    from dfk_core.tables import write_table

    plans = [
        (next_sites, result.next_sites, "measure", "observations"),
        (next_runs, result.next_runs, "run", "runs"),
    ]
    for path, rows, verb, table in plans:
        if path and len(rows):
            write_table(rows, path)
            note(f"Wrote {path}. Fill it in, add its rows to the {table}, and validate again.")
        elif path:
            note(f"There is nothing more to {verb}, so {path} was not written.")

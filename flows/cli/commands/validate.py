"""`dfk validate`: a verdict from two tables, or from one table of pairs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dfk_core.errors import InputError
from flows.cli import verdict_options as options
from flows.cli.options import check_output, check_report, option
from flows.cli.output import JsonOption, finish, note, warn
from flows.cli.table_options import table_options

if TYPE_CHECKING:
    from dfk_core.tables import ReadOptions
    from dfk_core.validation import Validation


def register(app: typer.Typer) -> None:
    app.command("validate")(table_options(validate))


def validate(
    observed: Annotated[Path | None, option("--observed", "FILE", "The measurements, one a row.")] = None,
    simulated: Annotated[
        Path | None, option("--simulated", "FILE", "The simulator's runs, one a row.")
    ] = None,
    response: Annotated[
        options.Texts, option("--response", "NAME", "A column to compare. Repeat for more.")
    ] = None,
    pairs: Annotated[
        Path | None, option("--pairs", "FILE", "Instead, one table of measured and predicted values.")
    ] = None,
    measured: Annotated[str | None, option("--measured", "NAME", "The pairs' measured column.")] = None,
    predicted: Annotated[str | None, option("--predicted", "NAME", "The pairs' predicted column.")] = None,
    tolerance: options.Tolerance = None,
    criterion: options.Criteria = None,
    factor: options.Factors = None,
    no_factors: options.NoFactors = False,
    index: options.Index = None,
    noise_sd: options.NoiseSd = None,
    group: options.Group = None,
    correlation: options.Correlation = None,
    systematic_sd: options.SystematicSd = None,
    numerical_sd: options.NumericalSd = None,
    setting_sd: options.SettingSd = None,
    fitted: Annotated[int, option("--fitted", "N", "How many parameters were tuned on these data.")] = 0,
    sequential: Annotated[
        bool, typer.Option("--sequential", help="The verdict will be read again as measurements come.")
    ] = False,
    deterministic: options.Deterministic = None,
    alpha: options.Alpha = 0.05,
    seed: Annotated[int, typer.Option(help="Seed of the simulated p-value.")] = 0,
    report: options.Report = None,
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

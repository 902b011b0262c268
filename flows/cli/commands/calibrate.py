"""`dfk calibrate`: a model's parameters from runs that already exist, and a verdict on held-out data."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dfk_core.errors import InputError
from flows.amounts import by_factor, by_response
from flows.cli import verdict_options as options
from flows.cli.options import check_output, check_report, option
from flows.cli.output import JsonOption, finish, note, warn
from flows.cli.table_options import table_options

if TYPE_CHECKING:
    from dfk_core.tables import ReadOptions


def register(app: typer.Typer) -> None:
    app.command("calibrate")(table_options(calibrate))


def calibrate(
    observed: Annotated[Path, option("--observed", "FILE", "The measurements, one a row.")],
    simulated: Annotated[Path, option("--simulated", "FILE", "The runs, with a column for each parameter.")],
    response: Annotated[list[str], option("--response", "NAME", "A column to fit. Repeat for more.")],
    parameter: Annotated[
        list[str],
        option("--parameter", "NAME[=LOW:HIGH]", "An input to find, by default within the runs' range."),
    ],
    discrepancy: Annotated[
        bool, typer.Option(help="Whether the system may differ from the model by a smooth function.")
    ] = True,
    holdout: Annotated[
        str | None,
        option("--holdout", "SHARE|FILE", "What the verdict is on: 25%, cross-validation, a table, or 0."),
    ] = None,
    split: Annotated[str | None, option("--split", "sites|groups|later", "What is held out whole.")] = None,
    constraint: Annotated[
        options.Texts, option("--constraint", "CONDITION", "Such as 'a + b <= 1'. Repeat for more.")
    ] = None,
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
    deterministic: options.Deterministic = None,
    alpha: options.Alpha = 0.05,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the sampler and of the split.")] = 0,
    out: Annotated[Path | None, option("--out", "MODEL", "Write the model, for dfk predict.")] = None,
    draws: Annotated[
        Path | None, option("--draws", "FILE", "Write the posterior's draws: .parquet, .csv or .xlsx.")
    ] = None,
    report: options.Report = None,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Find a model's parameters from its runs, and judge it on measurements that it has not seen.

    Repeat --parameter for each parameter. To have the runs chosen and made for you, give a campaign
    `parameters` instead.

    Exit status: 0 valid or not rejected, 1 invalid, 2 bad input, 3 inconclusive.

    \b
    Examples:
      dfk calibrate --observed lab.csv --simulated runs.csv --response time --parameter drag --tolerance 2%
      dfk calibrate --observed lab.csv --simulated runs.csv --response y --parameter k=0.5:2 --out model.npz
    """
    from dfk_core import calibration
    from dfk_core.tables import write_table
    from flows.validation_files.verdict import read_files

    priors = _priors(parameter)
    held_file = Path(holdout) if holdout and calibration.names_a_table(holdout) else None
    _check_outputs(out, draws, report, [observed, simulated, held_file])
    read_beside_runs = partial(
        read_files, simulated=simulated, response=response, group=group, parameters=list(priors), read=read
    )
    tables = read_beside_runs(observed=observed, factor=factor, no_factors=no_factors, index=index)
    sources, cautions, held = tables.sources, tables.warnings, None
    if held_file:
        held = read_beside_runs(
            observed=held_file, factor=tables.factors, no_factors=not tables.factors, index=tables.index
        )
        sources = sources | {"Held out": held_file}
        cautions = list(dict.fromkeys([*cautions, *held.warnings]))
    for message in tables.notes:
        note(message)
    for message in cautions:
        warn(message)

    fit = calibration.calibrate(
        tables.observed,
        tables.simulated,
        tables.factors,
        response,
        priors,
        discrepancy=discrepancy,
        holdout=held.observed if held else holdout,
        split=split,
        tolerance=by_response(tolerance, response, "--tolerance"),
        criteria=criterion,
        alpha=alpha,
        seed=seed,
        index=tables.index,
        noise_sd=by_response(noise_sd, response, "--noise-sd"),
        group=group,
        correlation=correlation,
        systematic_sd=by_response(systematic_sd, response, "--systematic-sd"),
        numerical_sd=by_response(numerical_sd, response, "--numerical-sd"),
        setting_sd=by_factor(setting_sd, "--setting-sd"),
        constraints=constraint or (),
        deterministic=deterministic,
    )
    for message in fit.warnings:
        warn(message)
    fit = replace(fit, warnings=[*cautions, *fit.warnings])
    if out:
        fit.model.save(out)
    if draws:
        write_table(fit.samples, draws)
    if report:
        from flows.report import write_calibration_report

        write_calibration_report(fit, report, sources=sources)
    for path in filter(None, [out, draws, report]):
        note(f"Wrote {path}.")
    finish(fit.to_dict(), fit.summary(), as_json, fit.validation.verdict)


def _priors(given: list[str]) -> dict[str, tuple[float, float] | None]:
    priors: dict[str, tuple[float, float] | None] = {}
    for text in given:
        name, has_range, ends = (part.strip() for part in text.partition("="))
        if name in priors:
            raise InputError(f"--parameter names '{name}' twice. Give it once.")
        priors[name] = None
        if has_range:
            try:
                low, high = map(float, ends.split(":"))
            except ValueError:
                raise InputError(f"--parameter {text}: write the range as in {name}=0.5:2.") from None
            priors[name] = (low, high)
    return priors


def _check_outputs(
    out: Path | None, draws: Path | None, report: Path | None, inputs: list[Path | None]
) -> None:
    from dfk_core.tables import check_table_path
    from dfk_core.tables.writer import SUFFIXES

    if out:
        check_output(out, *inputs)
        if out.suffix.lower() in SUFFIXES:
            raise InputError(f"--out {out} names a table, but the model is written there. End it in .npz.")
    if draws:
        check_table_path(draws)
        check_output(draws, *inputs)
    if report:
        check_report(report, out, *inputs)

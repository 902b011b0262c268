"""`dfk validate`: a verdict from two tables."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dfk_core.errors import InputError
from flows.cli.amounts import by_response
from flows.cli.factor_tables import bookkeeping
from flows.cli.options import check_output, check_report
from flows.cli.output import JsonOption, finish, note, warn
from flows.cli.table_options import table_options

if TYPE_CHECKING:
    from dfk_core.tables import ReadOptions, Table


def register(app: typer.Typer) -> None:
    app.command("validate")(table_options(validate))


def validate(
    observed: Annotated[Path, typer.Option(metavar="FILE", help="The measurements, one a row.")],
    simulated: Annotated[Path, typer.Option(metavar="FILE", help="The simulator's runs, one a row.")],
    response: Annotated[
        list[str], typer.Option(metavar="NAME", help="A column to compare. Repeat for more.")
    ],
    tolerance: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]SIZE", help="The largest discrepancy that does not matter: 0.5 or 2%."),
    ] = None,
    factor: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A factor. Repeat for more. Default: the other shared columns."),
    ] = None,
    no_factors: Annotated[bool, typer.Option("--no-factors", help="Compare two plain samples.")] = False,
    noise_sd: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]SIZE", help="The sd of one measurement's error, if known."),
    ] = None,
    deterministic: Annotated[
        bool | None,
        typer.Option("--deterministic/--noisy", help="Whether the simulator is free of noise, if known."),
    ] = None,
    alpha: Annotated[float, typer.Option(help="The chance of calling a right model invalid.")] = 0.05,
    seed: Annotated[int, typer.Option(help="Seed of the simulated p-value.")] = 0,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML report.")] = None,
    next_sites: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="If inconclusive, write a table of what to measure next."),
    ] = None,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Say whether simulated responses agree with measured ones.

    Exit status: 0 valid or not rejected, 1 invalid, 2 bad input, 3 inconclusive.

    \b
    Example:
      dfk validate --observed lab.csv --simulated runs.csv --response flow --tolerance 2%
    """
    from dfk_core import validation
    from dfk_core.tables import check_table_path, write_table

    if factor and no_factors:
        raise InputError("--factor and --no-factors contradict each other. Give one of them.")
    if report:
        check_report(report, observed, simulated)
    if next_sites:
        check_output(next_sites, observed, simulated)
        check_table_path(next_sites)
        if next_sites.exists() and next_sites.stat().st_size:
            _check_unfilled(next_sites, response)
    tolerances, stated = (
        by_response(tolerance, response, "--tolerance"),
        by_response(noise_sd, response, "--noise-sd"),
    )
    measured, computed = (_read(path, response, factor, read) for path in (observed, simulated))
    factors = [] if no_factors else factor or _shared_columns(measured, computed, response)
    computed = _spelled_like(computed, factors)
    _check_factors(measured, computed, factors)
    result = validation.validate(
        measured.frame,
        computed.frame,
        factors,
        response,
        tolerances,
        alpha,
        seed,
        noise_sd=stated,
        deterministic=deterministic,
    )
    used = {*factors, *response}
    notes = [text for t in (measured, computed) for text in t.ignoring_gaps(set(t.frame) - used).notes]
    if not (factor or no_factors):
        notes += _doubts(measured, computed, factors, response)
        note(f"Factors: {', '.join(factors) or 'none'}.")
    result = replace(result, warnings=[*notes, *result.warnings])
    for message in result.warnings:
        warn(message)
    if next_sites and len(result.next_sites):
        write_table(result.next_sites, next_sites)
        note(f"Wrote {next_sites}. Fill it in, add its rows to the observations, and validate again.")
    elif next_sites:
        note(f"There is nothing more to measure, so {next_sites} was not written.")
    if report:
        from flows.report import write_validation_report

        write_validation_report(
            result.to_dict(), report, sources={"Observed": observed, "Simulated": simulated}
        )
        note(f"Wrote {report}.")
    finish(result.to_dict(), result.summary(), as_json, result.verdict)


def _read(path: Path, responses: list[str], factors: list[str] | None, read: "ReadOptions") -> "Table":
    """The columns that `validate` knows by name come back as it spells them, whatever the file's case."""
    from dfk_core.run_columns import SHARED_NOISE
    from dfk_core.tables import column_key, read_table

    named = [*responses, *(factors or [])]
    known = [name for name in ("status", *SHARED_NOISE) if name not in map(column_key, named)]
    columns = [*named, *known] if factors else None
    return read_table(path, columns, numeric=responses, optional=known, options=read)


def _shared_columns(measured: "Table", computed: "Table", responses: list[str]) -> list[str]:
    from dfk_core.tables import column_key

    keys = {column_key(name) for name in computed.frame if computed.frame[name].notna().any()}
    keys -= {column_key(name) for name in (*bookkeeping(computed.frame), *responses)}
    return [
        name for name in measured.frame if column_key(name) in keys and measured.frame[name].notna().any()
    ]


def _spelled_like(table: "Table", names: list[str]) -> "Table":
    from dfk_core.tables import column_key

    wanted = {column_key(name): name for name in names if name not in table.frame}
    renames = {name: wanted[column_key(name)] for name in table.frame if column_key(name) in wanted}
    mixed = {renames.get(name, name): sentence for name, sentence in table.mixed.items()}
    return replace(table, frame=table.frame.rename(columns=renames), mixed=mixed)


def _check_factors(measured: "Table", computed: "Table", factors: list[str]) -> None:
    for name in factors:
        for table in (measured, computed):
            if name in table.mixed:
                raise InputError(table.mixed[name])
        texts = [set(t.frame[name].dropna()) for t in (measured, computed) if t.frame[name].dtype.kind == "O"]
        if len(texts) == 2 and not texts[0] & texts[1]:
            raise InputError(
                f"The column '{name}' has no value in common between {measured.path} and {computed.path}. "
                "If it is not a factor, name the factors with --factor."
            )


def _doubts(measured: "Table", computed: "Table", factors: list[str], responses: list[str]) -> list[str]:
    """Warnings where the shared columns may not be the factors."""
    from dfk_core.run_columns import BOOKKEEPING

    notes = []
    used = {*factors, *responses, *BOOKKEEPING, *bookkeeping(computed.frame)}
    if left := [name for name, column in computed.frame.items() if name not in used and column.nunique() > 1]:
        notes.append(
            f"These columns vary in {computed.path} but are not in {measured.path}, so their effect counts "
            f"as noise: {', '.join(left)}. If one is a factor, give it the same name in both tables."
        )
    shares = {name: measured.frame[name].isin(computed.frame[name]).mean() for name in factors}
    if 1 in shares.values() and (odd := [f"'{name}'" for name, share in shares.items() if share < 0.5]):
        notes.append(
            f"The runs are at the observed sites but for {', '.join(odd)}. If that is an output and not a "
            "factor, name the factors with --factor."
        )
    return notes


def _check_unfilled(path: Path, responses: list[str]) -> None:
    from dfk_core.tables import read_table

    frame = read_table(path, text=responses, optional=responses).frame
    if frame[[name for name in responses if name in frame]].notna().any(axis=None):
        raise InputError(f"{path} holds measurements, which --next-sites would overwrite. Give another name.")

"""What `dfk validate` does, in two steps: read the files, and judge the tables."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dfk_core.errors import InputError
from dfk_core.tables import ReadOptions
from dfk_core.validation import Validation, validate
from flows.amounts import by_factor, by_response
from flows.validation_files.pairs import read_pairs
from flows.validation_files.tables import Columns, ValidationTables
from flows.validation_files.two_files import read_two_files

_TWO_WAYS = "Give --observed, --simulated and --response, or else --pairs, --measured and --predicted."


def read_files(
    *,
    observed: Path | None = None,
    simulated: Path | None = None,
    response: Sequence[str] | None = None,
    pairs: Path | None = None,
    measured: str | None = None,
    predicted: str | None = None,
    factor: Sequence[str] | None = None,
    no_factors: bool = False,
    index: str | None = None,
    group: str | None = None,
    parameters: Sequence[str] = (),
    read: ReadOptions,
) -> ValidationTables:
    """Read two files, or one of pairs. The parameters are the options of the commands."""
    if factor and no_factors:
        raise InputError("--factor and --no-factors contradict each other. Give one of them.")
    factors = [] if no_factors else factor or None
    if pairs and measured and predicted and not (observed or simulated or response):
        return read_pairs(pairs, predicted, Columns([measured], factors, index, group), read)
    if observed and simulated and response and not (pairs or measured or predicted):
        return read_two_files(observed, simulated, Columns(response, factors, index, group, parameters), read)
    raise InputError(_TWO_WAYS)


def validate_tables(
    tables: ValidationTables,
    *,
    tolerance: list[str] | None = None,
    noise_sd: list[str] | None = None,
    systematic_sd: list[str] | None = None,
    numerical_sd: list[str] | None = None,
    setting_sd: list[str] | None = None,
    deterministic: bool | None = None,
    **options: Any,
) -> Validation:
    """The verdict, with the reader's warnings before its own.

    The lists hold sizes as the command line takes them, each `SIZE` or `NAME=SIZE`. The other `options` are
    those of `dfk_core.validate`.
    """
    if "Pairs" in tables.sources:
        if deterministic is False:
            raise InputError("--noisy needs the runs themselves, which a table of pairs does not hold.")
        deterministic = True
    result = validate(
        tables.observed,
        tables.simulated,
        tables.factors,
        tables.responses,
        by_response(tolerance, tables.responses, "--tolerance"),
        noise_sd=by_response(noise_sd, tables.responses, "--noise-sd"),
        deterministic=deterministic,
        index=tables.index,
        systematic_sd=by_response(systematic_sd, tables.responses, "--systematic-sd"),
        numerical_sd=by_response(numerical_sd, tables.responses, "--numerical-sd"),
        setting_sd=by_factor(setting_sd, "--setting-sd"),
        **options,
    )
    return replace(result, warnings=[*tables.warnings, *result.warnings])

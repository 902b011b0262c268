"""Checking a calibration's observations and keywords, before any run is spent on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dfk_core.calibration import MAX_PARAMETERS
from dfk_core.calibration.holdout import Holdout, plan_holdout, unseen
from dfk_core.calibration.problem import Problem
from dfk_core.curves.curve import as_index
from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError, suggest
from dfk_core.validation import inputs
from dfk_core.validation.criteria import parse_criteria
from dfk_core.validation.errors.model import ErrorModel
from dfk_core.words import column_key, counted

_ERROR_KEYS = ("noise_sd", "systematic_sd", "numerical_sd", "setting_sd", "group")


@dataclass(frozen=True)
class Setup:
    """A problem, how its observations are split, the keywords for `validate`, and what was noticed."""

    problem: Problem
    holdout: Holdout
    keywords: dict[str, Any]
    notes: list[str]


def set_up(
    observed: pd.DataFrame,
    space: FactorSpace,
    parameters: Sequence[str],
    responses: Sequence[str],
    *,
    index: str | None,
    discrepancy: bool,
    noisy: bool,
    holdout: Any,
    split: str | None,
    seed: int,
    keywords: dict[str, Any],
) -> Setup:
    """`space` has the factors and then the parameters. `keywords` are `validate`'s, as in `calibrate`."""
    keywords = {key: value for key, value in keywords.items() if value is not None}
    factors = [name for name in space.names if name not in parameters]
    inputs.checked_names(space.names, responses, keywords.get("alpha", 0.05), seed)
    inputs.by_response(keywords.get("tolerance"), list(responses), "tolerance")
    parse_criteria(keywords.get("criteria"), list(responses))
    declared = {key: keywords[key] for key in _ERROR_KEYS if key in keywords}
    errors = ErrorModel.by_response(responses, factors, **declared)
    correlation = _checked_correlation(keywords.get("correlation"), index)
    check_parameters(parameters, observed.columns)

    def clean(table: pd.DataFrame, label: str) -> tuple[pd.DataFrame, list[str]]:
        return _clean(table, label, space, factors, list(responses), index, keywords.get("group"))

    table, notes = clean(observed, "observed")
    count = len(table)
    if isinstance(holdout, pd.DataFrame):
        held, more = clean(holdout, "held-out")
        held, copied = unseen(table, held, [*factors, *filter(None, [index]), *responses])
        notes += more + copied
        table = pd.concat([table, held], ignore_index=True)
    if unmeasured := [name for name in responses if table[name][:count].isna().all()]:
        raise InputError(f"The observed table has no value for '{unmeasured[0]}', so it cannot be fitted.")
    everything = np.ones(len(table), dtype=bool)
    problem = Problem(
        table, space, list(parameters), errors, everything, index, correlation, bool(discrepancy), noisy, seed
    )
    _check_count(problem, everything, "")
    if not isinstance(holdout, pd.DataFrame):
        plan = plan_holdout(problem, holdout, split)
    elif len(table) > count:
        description = f"{counted(len(table) - count, 'row')} of another table judged it"
        plan = Holdout("file", description, [np.arange(len(table)) >= count])
    else:
        plan = plan_holdout(problem, 0, None)
    for fold in plan.folds:
        _check_count(problem, ~fold, " once some are held out")
    return Setup(replace(problem, fitted=plan.fitted(len(table))), plan, keywords, notes)


def check_parameters(parameters: Sequence[str], observed_columns: Sequence[Any]) -> None:
    if not 1 <= len(parameters) <= MAX_PARAMETERS:
        raise InputError(f"There are {len(parameters)} parameters. Name from 1 to {MAX_PARAMETERS}.")
    measured = {column_key(str(name)) for name in observed_columns}
    for name in parameters:
        if column_key(name) in measured:
            raise InputError(
                f"The parameter '{name}' is also a column of the observations. If it was measured, make it "
                "a factor. If it is unknown, remove or rename that column."
            )


def _checked_correlation(correlation: object, index: str | None) -> float | None:
    if correlation is None:
        return None
    if not isinstance(correlation, Real) or not -1 < float(correlation) < 1:
        raise InputError(f"The correlation is {correlation!r}. Give a number above -1 and below 1.")
    if index is None and correlation:
        raise InputError("A correlation is of neighbouring errors along an index. Name the index.")
    return float(correlation)


def _clean(
    table: pd.DataFrame,
    label: str,
    space: FactorSpace,
    factors: list[str],
    responses: list[str],
    index: str | None,
    group: str | None,
) -> tuple[pd.DataFrame, list[str]]:
    """The usable rows and the needed columns, in an order that does not depend on the file's."""
    for name in filter(None, [index, group]):
        if name not in table.columns:
            raise InputError(f"The {label} table has no column '{name}'. {suggest(name, table.columns)}")
    categories = {factor.name for factor in space.factors if factor.categorical and factor.name in factors}
    columns, notes = inputs.read_columns(table, label, factors, responses, categories)
    clean = pd.DataFrame({name: columns[name] for name in [*factors, *responses]})
    if group is not None and group not in factors:
        clean[group] = table[group].astype(str).where(table[group].notna(), "").to_numpy()
    if index is not None:
        clean[index] = table[index].to_numpy()
        stamped = clean[index].notna()
        clean[index] = pd.Series(as_index(clean[index][stamped].to_numpy()), clean.index[stamped])
        for name in responses:
            lacking = clean[name].notna() & ~stamped
            if lacking.any() and (clean[name].notna() & stamped).any():
                notes.append(f"Left out {lacking.sum()} {label} values of '{name}' with no '{index}'.")
                clean.loc[lacking, name] = np.nan
    clean = clean.dropna(subset=responses, how="all")
    for factor in space.factors:
        if factor.name in categories:
            levels = {str(level): level for level in factor.levels or ()}
            factor.encode(clean[factor.name].to_numpy())
            clean[factor.name] = clean[factor.name].map(levels)
        elif factor.name in factors and factor.decode([0.5]).dtype.kind == "i":
            whole = (clean[factor.name] % 1 == 0).all()
            clean[factor.name] = clean[factor.name].astype(np.int64 if whole else float)
    keys = dict.fromkeys([*factors, *filter(None, [group, index]), *responses])
    return clean.sort_values(list(keys)).reset_index(drop=True), notes


def _check_count(problem: Problem, fitted: Any, when: str) -> None:
    """Without a declared noise, its size must come from what the parameters leave unexplained."""
    counts = {name: int(fitted[rows.places].sum()) for name, rows in problem.rows.items()}
    unknown = [name for name, model in problem.errors.items() if model.noise_sd is None and not problem.noisy]
    least = len(problem.parameters) + len(unknown) + 1 if unknown else 1
    scarce = [name for name in unknown if counts[name] < 2]
    if sum(counts.values()) >= least and not scarce:
        return
    have = counted(sum(counts.values()), "measurement")
    if sum(counts.values()) >= least:
        have = f"{counted(counts[scarce[0]], 'measurement')} of '{scarce[0]}'"
    raise InputError(
        f"There are too few data: {have}{when} cannot give both "
        f"{counted(len(problem.parameters), 'parameter')} and the size of the noise. Measure more, "
        f"{'set the holdout to 0, ' * bool(when)}or declare noise_sd."
    )

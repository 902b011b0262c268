"""`calibrate`: calibration from runs that already exist."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dfk_core.calibration.conclude import conclude
from dfk_core.calibration.results import Calibration
from dfk_core.calibration.setup import check_parameters, set_up
from dfk_core.curves.curve import Curve
from dfk_core.curves.tables import RUN_LABELS, curve_columns, runs_table
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError, suggest
from dfk_core.run_columns import BOOKKEEPING, failed_rows
from dfk_core.validation import inputs
from dfk_core.validation.inputs import Amounts
from dfk_core.words import number


def calibrate(
    observed: pd.DataFrame,
    simulated: pd.DataFrame,
    factors: Sequence[str] | None = None,
    response: str | Sequence[str] = (),
    parameters: str | Sequence[str] | Mapping[str, Any] = (),
    *,
    discrepancy: bool = True,
    holdout: float | str | pd.DataFrame | None = None,
    split: str | None = None,
    tolerance: Amounts = None,
    criteria: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None = None,
    alpha: float = 0.05,
    seed: int = 0,
    index: str | None = None,
    noise_sd: Amounts = None,
    group: str | None = None,
    correlation: float | None = None,
    systematic_sd: Amounts = None,
    numerical_sd: Amounts = None,
    setting_sd: Mapping[str, float | str] | None = None,
    constraints: Sequence[str] = (),
    deterministic: bool | None = None,
    units: Mapping[str, str] | None = None,
) -> Calibration:
    """Find a model's parameters from measurements, and judge it on measurements that it has not seen.

    This is Bayesian calibration with a Gaussian-process emulator (Kennedy and O'Hagan 2001).

    Parameters
    ----------
    observed : DataFrame
        One row for each measurement, with the factors, the responses, and the index if there is one.
    simulated : DataFrame
        One row for each run, or for each stamp of each run, with the parameters too. The runs need not be at
        the observed sites. Rows with no response, or whose `status` is "failed", mark where the model fails.
    factors : sequence of str, optional
        The inputs that the measurements set. By default, the other columns that both tables have.
    response : str or sequence of str
    parameters : sequence of str, or dict
        The inputs to find. A name alone has a uniform prior over the values that were run. A dict gives each
        a prior: `(low, high)`, a frozen SciPy distribution, a `Factor`, or None for the default.
    discrepancy : bool
        Whether the system may differ from the model by a smooth function. Without it, a model of the wrong
        form gives narrow intervals about wrong values.
    holdout : float, str or DataFrame, optional
        What the verdict is on: a share such as "25%", "cross-validation", or other observations. By default
        a quarter, or cross-validation if data are few. 0 fits everything, and so cannot end in "valid".
    split : {"sites", "groups", "later"}, optional
        What is held out whole. By default groups if there are any, then sites, then the end of a record.
    tolerance, criteria, alpha, seed, units
        What counts as good enough, as in `validate`.
    index, noise_sd, group, correlation, systematic_sd, numerical_sd, setting_sd
        The measurements' errors, as in `validate`. They shape the posterior as well as the verdict.
    constraints : sequence of str
        Conditions that the parameters must meet, such as "a + b <= 1".
    deterministic : bool, optional
        Whether the simulator is free of noise. By default it is, unless replications differ.

    Returns
    -------
    Calibration

    Raises
    ------
    InputError
        If the tables or keywords cannot be used, or the sampler does not converge.

    Examples
    --------
    >>> fit = calibrate(observed, runs, factors=["x"], response="y", parameters=["drag"])  # doctest: +SKIP
    >>> fit.parameters["drag"].estimate, fit.validation.verdict  # doctest: +SKIP
    """
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    priors = parameters if isinstance(parameters, Mapping) else {}
    responses = [response] if isinstance(response, str) else list(response)
    check_parameters(names, observed.columns)
    if factors is None:
        other = {*responses, *BOOKKEEPING, *RUN_LABELS, index, group}
        factors = [name for name in observed.columns if name in simulated.columns and name not in other]
    factors = [name for name in inputs.checked_names(factors, responses, alpha, seed)[0] if name != index]
    inputs.checked_names([*factors, *names], responses, alpha, seed)

    runs, notes = _runs(simulated, observed, [*factors, *names], responses, index)
    categories = {name for name in factors if runs[name].dtype.kind not in "fi"}
    measured = inputs.read_columns(observed, "observed", factors, [], categories)[0]
    settings = pd.concat([pd.DataFrame(measured).dropna(), runs[factors]])
    chosen = [_spanning(name, settings[name]) for name in factors]
    chosen += [_prior(name, priors.get(name), runs[name]) for name in names]
    runs = runs[np.all([_is_within(factor, runs[factor.name]) for factor in chosen], axis=0)]
    setup = set_up(
        observed,
        FactorSpace(tuple(chosen)).subject_to(constraints),
        names,
        responses,
        index=index,
        discrepancy=discrepancy,
        noisy=deterministic is False or replications_differ(runs, [*factors, *names], responses),
        holdout=holdout,
        split=split,
        seed=int(seed),
        keywords={
            "tolerance": tolerance,
            "criteria": criteria,
            "alpha": alpha,
            "noise_sd": noise_sd,
            "group": group,
            "correlation": correlation,
            "systematic_sd": systematic_sd,
            "numerical_sd": numerical_sd,
            "setting_sd": setting_sd,
            "units": units,
        },
    )
    notes += inputs.outside_ranges(measured, {name: runs[name].to_numpy() for name in factors}, None)
    return conclude(replace(setup, notes=[*notes, *setup.notes]), runs)


def replications_differ(runs: pd.DataFrame, names: list[str], responses: list[str]) -> bool:
    """Whether runs with the same inputs gave answers that differ by more than rounding."""
    repeated = runs[runs.duplicated(names, keep=False)]
    sums = repeated[responses].map(
        lambda cell: np.abs(cell.values).sum() if isinstance(cell, Curve) else cell
    )
    groups = sums.astype(float).groupby([repeated[name] for name in names])
    return bool((groups.max() - groups.min() > 1e-10 * groups.max().abs()).any().any())


def _runs(
    simulated: pd.DataFrame, observed: pd.DataFrame, names: list[str], responses: list[str], index: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """One row for each run, in an order that does not depend on the file's. A failed run has no response."""
    gathered = curve_columns(simulated)
    numeric = [name for name in responses if name not in gathered]
    categories = {
        name for name in names if name in simulated and inputs.is_category(name, [observed, simulated], None)
    }
    columns, notes = inputs.read_columns(simulated, "simulated", names, numeric, categories)
    table = pd.DataFrame({name: columns[name] for name in [*names, *numeric]})
    for name in set(gathered) & set(responses):
        table[name] = simulated[name].where(~failed_rows(simulated), None).to_numpy()
    if index is not None and not gathered:
        if index not in simulated.columns:
            raise InputError(
                f"The simulated table has no column '{index}'. {suggest(index, simulated.columns)}"
            )
        labels = [name for name in (index, *RUN_LABELS) if name in simulated and name not in table]
        table = table.assign(**{name: simulated[name].to_numpy() for name in labels})
        table = runs_table(table.dropna(subset=names), names, index, responses)
    table = table.dropna(subset=names)
    if table[responses].isna().all().all():
        raise InputError(f"The simulated table has no successful run with a value for '{responses[0]}'.")
    keys = [*names, *(name for name in responses if table[name].dtype != object)]
    return table.sort_values(keys, kind="stable").reset_index(drop=True), notes


def _spanning(name: str, values: pd.Series) -> Factor:
    factor = FactorSpace.spanning(values.to_frame(name)).factors[0]
    if factor.categorical:
        return factor
    # Values that crowd one end of two or more decades were laid out on a log scale.
    crowded = np.median(np.unique(values)) < factor.low + 0.15 * (factor.high - factor.low)
    return replace(factor, log=bool(factor.high >= 100 * factor.low > 0 and crowded))


def _prior(name: str, given: Any, values: pd.Series) -> Factor:
    if values.nunique() < 2:
        raise InputError(
            f"Every run has {name} = {number(values.iloc[0])}, so the runs cannot show what that parameter "
            "does. Give runs that vary it, or leave it out."
        )
    if given is None:
        return _spanning(name, values)
    if hasattr(given, "ppf"):
        return Factor(name, distribution=given, integer=hasattr(given, "pmf"))
    try:
        if isinstance(given, Mapping):
            given = Factor(name, given["low"], given["high"], given.get("scale") == "log")
        if isinstance(given, Factor):
            factor = replace(given, name=name)
        else:
            low, high = map(float, given)
            factor = Factor(name, low, high)
    except (TypeError, ValueError, KeyError):
        raise InputError(
            f"The prior of '{name}' is {given!r}. Give (low, high), a SciPy distribution or a Factor."
        ) from None
    if factor.levels is None and factor.distribution is None:
        if not (factor.low < factor.high and math.isfinite(factor.high - factor.low)):
            raise InputError(
                f"The range of '{name}', {number(factor.low)} to {number(factor.high)}, is empty or endless. "
                "Give a finite low below a finite high."
            )
        if factor.high <= values.min() or factor.low >= values.max():
            raise InputError(
                f"The range of '{name}', {number(factor.low)} to {number(factor.high)}, holds none of the "
                f"runs, which span {number(values.min())} to {number(values.max())}. Check the units."
            )
    return factor


def _is_within(factor: Factor, values: pd.Series) -> Any:
    """A distribution has no coordinates beyond its ends, so runs there cannot be used."""
    if factor.distribution is None:
        return np.ones(len(values), dtype=bool)
    return values.between(*factor.bounds()).to_numpy()

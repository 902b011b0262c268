"""`validate`: the one implementation behind the function, the command and a campaign's last step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import EllipsisType

import pandas as pd

from dfk_core.amounts import Tolerance
from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.validation import inputs
from dfk_core.validation.criteria import Criteria, parse_criteria
from dfk_core.validation.errors.model import ErrorModel
from dfk_core.validation.factors import ignored_columns, infer_factors, shared_columns
from dfk_core.validation.histories.dated import find_dated_record
from dfk_core.validation.histories.factors import infer_curve_factors
from dfk_core.validation.inputs import Amounts
from dfk_core.validation.results import Validation


def validate(
    observed: pd.DataFrame,
    simulated: pd.DataFrame,
    factors: Sequence[str] | EllipsisType | None = ...,
    response: str | Sequence[str] = (),
    tolerance: Amounts = None,
    alpha: float = 0.05,
    seed: int = 0,
    *,
    noise_sd: Amounts = None,
    space: FactorSpace | None = None,
    deterministic: bool | None = None,
    design_runs: pd.DataFrame | None = None,
    units: Mapping[str, str] | None = None,
    index: str | None = None,
    group: str | None = None,
    correlation: float | None = None,
    systematic_sd: Amounts = None,
    numerical_sd: Amounts = None,
    setting_sd: Mapping[str, float | str] | None = None,
    fitted: int = 0,
    sequential: bool = False,
    criteria: Criteria = None,
) -> Validation:
    """Say whether the simulator agrees with the observations, and where it does not.

    Parameters
    ----------
    observed, simulated : DataFrame
        One row a measurement or a run, with a column for each factor and response. Runs may be replicated
        or single, at the observed sites or elsewhere. An observed cell such as "<0.1" is a censored reading.
        Runs whose `status` is "failed" are left out, and the model cannot pass at a site that has no other.
    factors : list of str, optional
        The settings. If left out, they are inferred from the columns that the tables share. An empty list
        compares two plain samples, and so does None, which also warns of the shared columns that it ignores.
    response : str or list of str
        The columns to compare.
    tolerance : float, str or dict, optional
        The largest discrepancy that does not matter: a number, a percentage of the simulated response such
        as "2%", or a dict of those by response. Only with a tolerance or criteria can a model be "valid".
    alpha : float
        The chance of calling a right model invalid, over all responses together.
    seed : int
        Seeds the simulated p-value. The band does not depend on it.
    noise_sd : float, str or dict, optional
        The sd of one measurement's own error, in the same forms as the tolerance. It is otherwise estimated.
    space : FactorSpace, optional
        The factors' ranges, scales and categories, if not those of the tables.
    deterministic : bool, optional
        Whether the simulator is free of noise, if known. Replications overrule it.
    design_runs : DataFrame, optional
        Runs over the whole region, for Barnes's two K-S tests; by default `simulated`.
    units : dict, optional
        Each response's unit, for the sentences.
    index : str, optional
        The column, such as time, along which the responses are curves.
    group : str, optional
        The observed column whose equal values mark rows that share an error, such as a specimen or a day.
    correlation : float, optional
        The correlation of neighbouring errors along the index. It is otherwise estimated.
    systematic_sd : float, str or dict, optional
        The sd of an error that is common to all measurements. A percentage is an error of gain.
    numerical_sd : float, str or dict, optional
        The sd of the solver's error, as `dfk convergence` gives it.
    setting_sd : dict, optional
        By factor, the sd of the true setting about the recorded one: a number, or a percentage of it.
    fitted : int
        How many of the model's parameters were tuned on these same observations.
    sequential : bool
        Whether the verdict will be read again as measurements come. The error rates then hold over all looks.
    criteria : str or list of str, optional
        A field's own rules for accepting a model, such as "nse >= 0.5".

    Returns
    -------
    Validation
        Its `verdict` is "valid", "invalid", "inconclusive" or "not-rejected", and `reason` says why.

    Raises
    ------
    InputError
        If an argument or a table cannot be used, or if both tables hold the same data.

    Examples
    --------
    >>> observed = pd.DataFrame({"load": [1, 2, 3, 4, 5, 6], "sag": [2.13, 3.94, 6.08, 8.17, 9.91, 12.02]})
    >>> simulated = observed.assign(sag=2.0 * observed["load"])
    >>> validate(observed, simulated, response="sag", tolerance=1, deterministic=True).verdict
    'valid'
    """
    observed, simulated = inputs.as_table(observed, "observed"), inputs.as_table(simulated, "simulated")
    responses = inputs.checked_names(None, response, alpha, seed)[1]
    if factors is ... and space is not None:
        factors = space.names
    notes: list[str] = []
    if index is None and space is None and factors is not None:
        if factors is ...:
            candidates = shared_columns(observed, simulated, [*responses, group])
        else:
            candidates = inputs.checked_names(factors, response, alpha, seed)[0]
        if record := find_dated_record(observed, simulated, candidates):
            observed, simulated, index = record.observed, record.simulated, record.index
            notes = [record.warning]
    if factors is ... and index is not None:
        factors = infer_curve_factors(observed, simulated, index, [*responses, group])
    elif factors is ...:
        factors, notes = infer_factors(observed, simulated, responses, [group])
    elif factors is None:
        notes = ignored_columns(observed, simulated, [*responses, index, group])
    names = [name for name in inputs.checked_names(factors, response, alpha, seed)[0] if name != index]
    tolerances = inputs.by_response(tolerance, responses, "tolerance")
    rules = parse_criteria(criteria, responses)
    models = ErrorModel.by_response(
        responses,
        names if index is None else [*names, index],
        noise_sd=noise_sd,
        systematic_sd=systematic_sd,
        numerical_sd=numerical_sd,
        setting_sd=setting_sd,
        group=group,
        fitted=fitted,
        sequential=sequential,
    )
    if design_runs is None:
        # Runs that come with a design were made for this comparison, and so are no copy of the observations.
        inputs.refuse_same_data(observed, simulated, responses)
    if index is not None:
        from dfk_core.validation.histories.validate import validate_histories

        curves = validate_histories(
            observed,
            simulated,
            index=index,
            factors=names,
            responses=responses,
            tolerances=tolerances,
            errors=models,
            criteria=rules,
            correlation=correlation,
            alpha=alpha,
            seed=seed,
            space=space,
            deterministic=deterministic,
            units=units,
        )
        return replace(curves, warnings=notes + curves.warnings)
    if any(isinstance(size, Tolerance) and size.width for size in tolerances.values()):
        raise InputError(
            "A tolerance with 'within' is a tube round a curve. Name the index, or leave that out."
        )
    if correlation is not None:
        raise InputError("A correlation is one of errors along an index. Name the index, or declare a group.")

    from dfk_core.validation.scalars import validate_scalars
    from dfk_core.validation.tables import Tables

    tables = Tables(observed, simulated, names, responses, group, space, design_runs)
    numbers = validate_scalars(
        tables, tolerances, models, rules, alpha, int(seed), deterministic, units or {}
    )
    return replace(numbers, warnings=notes + numbers.warnings)

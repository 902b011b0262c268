"""`validate` for responses that are curves: read, pair, judge, and put the responses together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from dfk_core.amounts import Amount
from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.validation.criteria import Criterion
from dfk_core.validation.decision import Verdict, worst
from dfk_core.validation.errors.model import ErrorModel
from dfk_core.validation.histories.axis import Axis
from dfk_core.validation.histories.detail import detail
from dfk_core.validation.histories.errors import HistoryErrors
from dfk_core.validation.histories.judgement import Judgement
from dfk_core.validation.histories.pairing import pair
from dfk_core.validation.histories.reference import Simulations
from dfk_core.validation.histories.tables import CurveTable
from dfk_core.validation.histories.tube import checked_tolerance
from dfk_core.validation.results import ResponseValidation, Validation
from dfk_core.words import listed


def validate_histories(
    observed: pd.DataFrame,
    simulated: pd.DataFrame,
    *,
    index: str,
    factors: Sequence[str],
    responses: Sequence[str],
    tolerances: Mapping[str, Amount | None],
    errors: Mapping[str, ErrorModel],
    criteria: Mapping[str, Sequence[Criterion]],
    correlation: float | None = None,
    alpha: float = 0.05,
    seed: int = 0,
    space: FactorSpace | None = None,
    deterministic: bool | None = None,
    units: Mapping[str, str] | None = None,
) -> Validation:
    """Judge curves. The arguments are those of `validate`, checked and given by response."""
    if not isinstance(index, str) or index in responses:
        raise InputError(f"The index is {index!r}. Name the column of times, which is not a response.")
    factors = [name for name in factors if name != index]
    group = errors[responses[0]].group
    measured = CurveTable(observed, "observed", index, factors, responses, group)
    computed = CurveTable(simulated, "simulated", index, factors, responses)
    axis = Axis.of(index, measured.stamps)
    records = {name: found for name in responses if (found := measured.series(name, axis))}
    if not records:
        raise InputError(
            f"The observed table has no value for '{responses[0]}', so there is nothing to compare."
        )
    notes = [
        f"'{name}' has no observations, so it was not judged." for name in responses if name not in records
    ]
    details = {}
    for name in records:
        runs = computed.series(name, axis)
        if not runs:
            raise InputError(f"The simulated table has no successful run with a value for '{name}'.")
        settings = errors[name].setting_sd
        model = Simulations(
            runs, factors, failed=computed.failed_sites(), setting_sd=settings, space=space, seed=seed
        )
        pairs = pair(records[name], model, factors, axis, name)
        tolerance = checked_tolerance(tolerances[name], axis.dated)
        if tolerance is None and any(rule.metric == "tube" for rule in criteria.get(name, ())):
            raise InputError(
                f"A criterion on the tube needs a tolerance for '{name}', which draws that tube."
            )
        declared = HistoryErrors(errors[name], correlation, deterministic)
        judgement = Judgement(pairs, declared, tolerance, criteria.get(name, ()), alpha, len(records))
        details[name] = detail(judgement, measured, (units or {}).get(name, ""))
    notes += _warnings(details, named=len(responses) > 1)
    verdict = worst(each.verdict for each in details.values())
    return Validation(
        verdict=verdict,
        p_value=min(each.p_value for each in details.values()),
        reason=_overall_reason(verdict, details),
        warnings=list(dict.fromkeys([*measured.notes, *computed.notes, *notes])),
        alpha=float(alpha),
        seed=int(seed),
        factors=factors,
        responses=details,
        next_sites=pd.DataFrame(columns=[*factors, index, *responses]),
    )


def _warnings(details: dict[str, ResponseValidation], named: bool) -> list[str]:
    """Each warning once, after the names of the responses that it concerns."""
    concerned: dict[str, list[str]] = {}
    for name, each in details.items():
        for warning in each.warnings:
            concerned.setdefault(warning, []).append(name)
    return [f"{listed(names)}: {warning}" if named else warning for warning, names in concerned.items()]


def _overall_reason(verdict: Verdict, details: dict[str, ResponseValidation]) -> str:
    deciding = [name for name, each in details.items() if each.verdict == verdict]
    if len(details) == 1:
        return details[deciding[0]].reason
    if verdict == "valid":
        return f"All {len(details)} responses are valid over the span that was compared."
    if verdict == "not-rejected":
        return (
            f"None of the {len(details)} responses is at odds with the data, which is no proof of agreement."
        )
    others = f" The verdict on {listed(deciding[1:])} is the same." if deciding[1:] else ""
    return f"{deciding[0]}: {details[deciding[0]].reason}{others}"

"""`validate` for responses that are single numbers: judge each, and put them together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dfk_core.amounts import Amount
from dfk_core.design.space import FactorSpace
from dfk_core.validation import wording
from dfk_core.validation.analysis import Analysis
from dfk_core.validation.assessment import Assessment
from dfk_core.validation.criteria import Criterion
from dfk_core.validation.decision import Verdict, worst
from dfk_core.validation.details import describe
from dfk_core.validation.discrepancy.next_sites import propose
from dfk_core.validation.errors.model import ErrorModel
from dfk_core.validation.hints import undeclared_errors
from dfk_core.validation.results import ResponseValidation, Validation
from dfk_core.validation.tables import Tables


def validate_scalars(
    tables: Tables,
    tolerances: Mapping[str, Amount | None],
    models: Mapping[str, ErrorModel],
    rules: Mapping[str, Sequence[Criterion]],
    alpha: float,
    seed: int,
    deterministic: bool | None,
    units: Mapping[str, str],
) -> Validation:
    """The arguments are those of `validate`, checked and given by response."""
    names, responses, observed = tables.factors, tables.responses, tables.observed
    notes = list(tables.notes)
    details: dict[str, ResponseValidation] = {}
    assessments, proposals = [], []
    for name in tables.measured_responses:
        paired = tables.paired(name)
        analysis = Analysis(
            paired.readings,
            paired.runs,
            models[name],
            deterministic,
            alpha,
            len(tables.measured_responses),
            seed,
        )
        assessment = Assessment(analysis, tolerances[name], rules[name], paired.unanswered)
        proposal = propose(assessment, tables.space)
        detail = describe(
            assessment, proposal.need, observed, paired.design, deterministic, units.get(name, "")
        )
        hints = undeclared_errors(assessment, detail.worst_region, observed, [*names, *responses])
        details[name] = replace(detail, warnings=detail.warnings + hints)
        assessments.append(assessment)
        proposals.append(proposal)
        notes += paired.notes + paired.seed_notes(analysis.data.simulated)
        notes += [f"{name}: {note}" if len(responses) > 1 else note for note in details[name].warnings]

    verdict = worst(detail.verdict for detail in details.values())
    if verdict != "inconclusive":
        proposals = []
    deciding = [each.settled for each in assessments if each.verdict == "invalid"]
    next_sites = _site_table([proposal.sites for proposal in proposals], paired.runs.points.space)[names]
    next_sites[responses] = np.nan
    return Validation(
        verdict=verdict,
        p_value=min(detail.p_value for detail in details.values()),
        reason=_overall_reason(verdict, details),
        warnings=list(dict.fromkeys(notes)),
        alpha=float(alpha),
        seed=seed,
        factors=names,
        responses=details,
        next_sites=next_sites,
        next_runs=_site_table([proposal.runs for proposal in proposals], paired.runs.points.space)[names],
        settled=any(deciding) or all(each.settled for each in assessments),
    )


def _overall_reason(verdict: Verdict, details: dict[str, ResponseValidation]) -> str:
    deciding = [name for name, detail in details.items() if detail.verdict == verdict]
    deciding.sort(key=lambda name: details[name].p_value)
    reason = details[deciding[0]].reason
    if len(details) == 1:
        return reason
    if verdict == "valid" and any(detail.tolerance is None for detail in details.values()):
        return f"All {len(details)} responses meet their criteria and any tolerances."
    if verdict == "valid":
        return f"All {len(details)} responses are within their tolerances over the observed region."
    if verdict == "not-rejected":
        return (
            f"None of the {len(details)} responses is at odds with the data, which is no proof of agreement."
        )
    return wording.for_response(deciding, verdict, reason)


def _site_table(proposed: list[list[dict[str, Any]]], space: FactorSpace) -> pd.DataFrame:
    """One measurement gives all responses, so a site is listed as often as the neediest one wants it."""
    wanted: Counter[tuple[Any, ...]] = Counter()
    for sites in proposed:
        wanted |= Counter(tuple(site[name] for name in space.names) for site in sites)
    rows = list(wanted.elements())
    table = pd.DataFrame(rows, columns=space.names, index=range(len(rows)))
    for factor in space.factors:
        column = table[factor.name]
        if factor.integer and (column % 1 == 0).all() and (column.abs() < 2**53).all():
            table[factor.name] = column.astype(np.int64)
    return table

"""`compare`: has the model changed since its baseline, and where?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from dfk_core.amounts import Amount
from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.plain import plain
from dfk_core.validation import inputs
from dfk_core.validation.assessment import Assessment
from dfk_core.validation.change import Change
from dfk_core.validation.evidence import Evidence
from dfk_core.validation.inputs import Amounts, Columns
from dfk_core.validation.region import find_region
from dfk_core.validation.results import Region
from dfk_core.validation.runs import Runs
from dfk_core.validation.significance import FEWEST_FLIPS
from dfk_core.validation.sites import Sites
from dfk_core.validation.wording import for_response, the_tolerance
from dfk_core.words import amount

Finding = Literal["unchanged", "changed", "inconclusive"]
_WORST_FIRST: tuple[Finding, ...] = ("changed", "inconclusive", "unchanged")
_MOST_PLOTTED = 2000


@dataclass(frozen=True)
class Points:
    """One entry per pair of runs in each list, thinned to at most 2,000."""

    factors: dict[str, list[Any]]
    baseline: list[float]
    current: list[float]
    in_region: list[bool]


@dataclass(frozen=True)
class ResponseComparison:
    """`size` is the mean of current minus baseline. `region` is where the mean moved most, if it moved.
    `spread_ratio` is the current sd over the baseline's, if that changed."""

    verdict: Finding
    p_value: float
    reason: str
    tolerance: float | str | None
    size: float
    spread_ratio: float | None
    region: Region | None
    points: Points


@dataclass(frozen=True)
class Comparison:
    verdict: Finding
    p_value: float
    reason: str
    warnings: list[str]
    alpha: float
    seed: int
    factors: list[str]
    responses: dict[str, ResponseComparison]

    def to_dict(self) -> dict[str, Any]:
        result: dict[str, Any] = plain(self)
        return result

    def summary(self) -> str:
        """A few lines in plain words. The warnings are not among them."""
        lines = [f"Verdict: {self.verdict}. {self.reason}"]
        if len(self.responses) > 1:
            lines += [f"{name}: {each.verdict}. {each.reason}" for name, each in self.responses.items()]
        return "\n".join(lines)


def compare(
    baseline: pd.DataFrame,
    current: pd.DataFrame,
    factors: Sequence[str] | None,
    response: str | Sequence[str],
    tolerance: Amounts = None,
    alpha: float = 0.05,
    seed: int = 0,
    *,
    space: FactorSpace | None = None,
    deterministic: bool | None = None,
    units: Mapping[str, str] | None = None,
) -> Comparison:
    """Has the model changed beyond its noise, and beyond `tolerance` if one is given?

    Row i of each table has the same factor values and seed. `alpha` is the chance of "changed", over all
    responses, for a model that only draws its random numbers in another order. "inconclusive" means a
    real change that may lie on either side of the tolerance, or too few runs to tell. Rows that share
    a value in a `seed` column are taken to share their random numbers.
    """
    names, responses = inputs.checked_names(factors, response, alpha, seed)
    tolerances = inputs.by_response(tolerance, responses, "tolerance")
    if len(baseline) != len(current):
        raise InputError(
            f"The baseline has {len(baseline)} rows and the current table {len(current)}. "
            "Row i of each must be the same run."
        )
    categories = {name for name in names if inputs.is_category(name, [baseline, current], space)}
    old, notes = inputs.read_columns(baseline, "baseline", names, responses, categories)
    new, more = inputs.read_columns(current, "current", names, responses, categories)
    streams = inputs.seed_labels(baseline)[0]
    details = {}
    for name in responses:
        keep = np.flatnonzero(~np.isnan(old[name]) & ~np.isnan(new[name]))
        if not len(keep):
            raise InputError(f"No run has a value for '{name}' in both the baseline and the current table.")
        where = {factor: old[factor][keep] for factor in names}
        _check_pairing(where, {factor: new[factor][keep] for factor in names}, keep)
        rows = Sites(inputs.working_space(names, [where], space), where, len(keep))
        change = Change(rows, old[name][keep], new[name][keep], streams[keep], deterministic)
        unit = (units or {}).get(name, "")
        details[name] = _detail(change, tolerances[name], alpha, len(responses), int(seed), unit)
    verdict = min((each.verdict for each in details.values()), key=_WORST_FIRST.index)
    deciding = sorted((n for n in details if details[n].verdict == verdict), key=lambda n: details[n].p_value)
    reason = details[deciding[0]].reason
    if len(details) > 1:
        if verdict != "unchanged":
            reason = for_response(deciding, verdict, reason)
        elif len({each.reason for each in details.values()}) > 1:
            reason = f"None of the {len(details)} responses has changed beyond noise or its tolerance."
    p_value = min(each.p_value for each in details.values())
    return Comparison(verdict, p_value, reason, notes + more, float(alpha), int(seed), names, details)


def _check_pairing(old: Columns, new: Columns, rows: np.ndarray) -> None:
    for name, values in old.items():
        same = values == new[name] if values.dtype == object else np.isclose(values, new[name], 1e-9, 0)
        if not same.all():
            first = int(same.argmin())
            raise InputError(
                f"In row {rows[first]}, '{name}' is {values[first]} in the baseline and {new[name][first]} "
                "in the current table. Row i of each must be the same run."
            )


def _detail(
    change: Change, tolerance: Amount | None, alpha: float, responses: int, seed: int, unit: str
) -> ResponseComparison:
    outcome = change.test(alpha / responses, np.random.default_rng([0x5EED, seed]))
    p_value = min(1.0, outcome.p_value * responses)
    moved, total = np.count_nonzero(change.difference), len(change.difference)
    verdict: Finding = "unchanged"
    region, ratio, inside = None, None, np.zeros(total, dtype=bool)
    differ = f"{moved} of {total} runs differ from the baseline"
    if not moved:
        reason = f"All {total} runs give the same result as in the baseline, to within rounding."
    elif p_value > alpha and len(np.unique(change.streams)) < FEWEST_FLIPS:
        verdict, reason = (
            "inconclusive",
            f"{differ}, and there are too few seeds to tell a change from noise.",
        )
    elif p_value > alpha:
        reason = f"{differ}, but no more than noise explains (p = {p_value:.2g})."
    else:
        findings = []
        location = min([p for name, p in outcome.parts.items() if name != "spread"], default=0.0)
        spread = outcome.parts.get("spread", 1.0)
        before, after = change.spreads() if spread <= max(alpha / 10, location) else (0.0, 0.0)
        if location <= max(alpha / 10, spread) or before == after:
            verdict, region, inside = _shift(change, tolerance, alpha, responses)
            side, size = "higher" if region.peak > 0 else "lower", amount(abs(region.size), unit)
            findings.append(f"is {side} than the baseline by about {size} {region.description}")
        if before != after and not (findings and 0.8 * before < after < 1.25 * before):
            ratio = after / before if before else None
            findings.append(f"scatters with an sd of about {amount(after, unit)} instead of {amount(before)}")
            if tolerance is None or abs(after - before) > tolerance.at(change.baseline).mean():
                verdict = "changed"
        reason = (
            f"The response {', and '.join(findings)}{_ending(change, verdict, tolerance, p_value, unit)}."
        )
    shown = np.linspace(0, total - 1, min(total, _MOST_PLOTTED)).round().astype(int)
    points = Points(
        {name: values[shown].tolist() for name, values in change.rows.values.items()},
        change.baseline[shown].tolist(),
        change.current[shown].tolist(),
        inside[shown].tolist(),
    )
    mean = float(change.difference.mean())
    return ResponseComparison(
        verdict, p_value, reason, tolerance.plain() if tolerance else None, mean, ratio, region, points
    )


def _ending(change: Change, verdict: Finding, tolerance: Amount | None, p_value: float, unit: str) -> str:
    if tolerance is None:
        return "" if change.deterministic else f", more than noise explains (p = {p_value:.2g})"
    side = {"changed": "is beyond", "unchanged": "is within", "inconclusive": "may or may not be within"}
    return f", which {side[verdict]} {the_tolerance(tolerance, unit)}"


def _shift(
    change: Change, tolerance: Amount | None, alpha: float, responses: int
) -> tuple[Finding, Region, np.ndarray]:
    """For a mean that has moved: whether that matters, where it moved, and the rows there."""
    sites, shift, level = change.sites, change.shift, change.before.mean
    limits = np.zeros(len(sites)) if tolerance is None else tolerance.at(level)
    verdict: Finding = "changed" if np.any(np.abs(shift) > limits) else "unchanged"
    smoothed: Array = shift
    if not change.deterministic:
        # The baseline's means stand as an exact model, and the paired differences as measurements of it.
        evidence = Evidence(
            change.rows, level[change.site_of] + change.difference, Runs(sites, level), None, True
        )
        assessment = Assessment(evidence, tolerance, alpha, responses, 0)
        if assessment.band is not None:
            estimate = assessment.band.estimate[assessment.cell_of]
            # Kriging smooths away a change at a few sites; there the differences speak for themselves.
            smoothed = estimate if np.mean(shift != 0) > 0.5 else shift
        if tolerance is not None and verdict == "changed":
            findings: dict[str, Finding] = {"valid": "unchanged", "invalid": "changed"}
            verdict = findings.get(assessment.verdict, "inconclusive")
    scale = np.maximum(limits, 0.1 * np.median(limits)) if np.median(limits) else np.ones(len(sites))
    region, inside = find_region(sites, shift, smoothed, scale)
    return verdict, region, inside[change.site_of]

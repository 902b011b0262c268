"""A finding on a change, in words."""

from __future__ import annotations

import numpy as np

from dfk_core.validation.versions.judgement import Judgement
from dfk_core.validation.wording import the_tolerance
from dfk_core.words import amount


def explain(judged: Judgement, unit: str) -> str:
    """What was found, and how many runs would settle it if it is open."""
    return _reason(judged, unit) + _advice(judged)


def _reason(judged: Judgement, unit: str) -> str:
    difference = judged.change.difference
    if not difference.any():
        return f"All {len(difference)} runs give the same result as in the baseline, to within rounding."
    findings = []
    if region := judged.region[0]:
        side = "higher" if region.peak > 0 else "lower"
        findings.append(
            f"is {side} than the baseline by about {amount(abs(region.size), unit)} {region.description}"
        )
    if judged.spreads:
        before, after = judged.spreads
        findings.append(f"scatters with an sd of about {amount(after, unit)} instead of {amount(before)}")
    chance = f"more than noise explains (p = {judged.p_value:.2g})"
    if judged.tolerance is None:
        ending = "" if judged.exact else f", {chance}"
    else:
        side = {"changed": "is beyond", "unchanged": "is within", "inconclusive": "may or may not be within"}[
            judged.verdict
        ]
        ending = f", which {side} {the_tolerance(judged.tolerance, unit)}"
    if findings:
        return f"The response {', and '.join(findings)}{ending}."
    differ = f"{np.count_nonzero(difference)} of {len(difference)} runs differ from the baseline"
    if judged.interval:
        low, high = judged.interval
        span = f"between {amount(low)} and {amount(high, unit)}"
        return f"{differ}, but no {chance}. Any change lies {span}{ending}."
    if judged.verdict == "inconclusive":
        return f"{differ}, and there are too few seeds to tell a change from noise."
    return f"{differ}, but no {chance}."


def _advice(judged: Judgement) -> str:
    if judged.runs_needed is None:
        return ""
    return f" About {judged.runs_needed:,} runs of each version would decide."

"""The decision rule: from what the data show to a verdict."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

Verdict = Literal["valid", "invalid", "inconclusive", "not-rejected"]
Position = Literal["inside", "outside", "across"]
"""Where the band lies: inside the tolerance everywhere, wholly outside it somewhere, or neither."""

_WORST_FIRST: tuple[Verdict, ...] = ("invalid", "inconclusive", "not-rejected", "valid")


def decide(*, band: Position | None, criteria_met: bool | None, rejected: bool, in_doubt: bool) -> Verdict:
    """The verdict on one response.

    Parameters
    ----------
    band
        Where the discrepancy's confidence band lies. None if no tolerance was given.
    criteria_met
        Whether all of the user's criteria hold. None if none were given.
    rejected
        Whether the test of no difference rejects. It decides only if the user has not said what is
        good enough, by a tolerance or by criteria.
    in_doubt
        Whether something stands in the way of a pass, such as an outlier that nobody has measured again.
    """
    test_decides = band is None and criteria_met is None
    if band == "outside" or criteria_met is False or (test_decides and rejected):
        return "invalid"
    if band == "across" or in_doubt:
        return "inconclusive"
    return "not-rejected" if test_decides else "valid"


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """The verdict on several responses together."""
    return min(verdicts, key=_WORST_FIRST.index)

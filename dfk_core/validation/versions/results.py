"""What `compare` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from dfk_core.notebook import summary_html
from dfk_core.plain import plain
from dfk_core.validation.results import Region

Finding = Literal["unchanged", "changed", "inconclusive"]


@dataclass(frozen=True)
class Points:
    """One entry per pair of runs in each list, thinned to at most 2,000."""

    factors: dict[str, list[Any]]
    baseline: list[float]
    current: list[float]
    in_region: list[bool]


@dataclass(frozen=True)
class ResponseComparison:
    """The finding on one response.

    Attributes
    ----------
    verdict, reason : str
        The finding, and a sentence or two that explain it.
    p_value : float
        Of the test for any change at all, adjusted for the number of responses.
    tolerance : float, str or None
        As it was given.
    size : float
        The mean of current minus baseline.
    spread_ratio : float or None
        The current sd over the baseline's, if that changed.
    region : Region or None
        Where the mean moved most, if it moved.
    points : Points
        The runs, for plots.
    interval : list of two floats, or None
        The least and the greatest change in the mean, over the region, that the runs allow. For a noisy
        model it is found only when there is a tolerance.
    runs_needed : int or None
        If the finding is inconclusive: about how many runs of each version would decide.
    """

    verdict: Finding
    p_value: float
    reason: str
    tolerance: float | str | None
    size: float
    spread_ratio: float | None
    region: Region | None
    points: Points
    interval: list[float] | None = None
    runs_needed: int | None = None


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns.

    Attributes
    ----------
    verdict, reason : str
        The worst finding among the responses, and why.
    p_value : float
        The least of the responses' adjusted p-values.
    warnings : list of str
        What was left out of the tables.
    alpha, seed, factors
        As they were given.
    responses : dict of str to ResponseComparison
        The finding on each response.
    """

    verdict: Finding
    p_value: float
    reason: str
    warnings: list[str]
    alpha: float
    seed: int
    factors: list[str]
    responses: dict[str, ResponseComparison]

    def to_dict(self) -> dict[str, Any]:
        """The same fields, as plain JSON values."""
        result: dict[str, Any] = plain(self)
        return result

    def summary(self) -> str:
        """A few lines in plain words. The warnings are not among them."""
        lines = [f"Verdict: {self.verdict}. {self.reason}"]
        if len(self.responses) > 1:
            lines += [f"{name}: {each.verdict}. {each.reason}" for name, each in self.responses.items()]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return summary_html("\n".join([self.summary(), *self.warnings]))

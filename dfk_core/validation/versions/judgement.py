"""The rule that turns a change in one response into a finding."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dfk_core.amounts import Amount
from dfk_core.kriging.kernels import Array
from dfk_core.validation.discrepancy.region import find_region
from dfk_core.validation.results import Region
from dfk_core.validation.significance.sign_flip import FEWEST_FLIPS
from dfk_core.validation.versions.change import Change
from dfk_core.validation.versions.equivalence import Equivalence, judge_equivalence
from dfk_core.validation.versions.results import Finding


class Judgement:
    """The finding on one response, from the test for any change and from the band on its size."""

    def __init__(
        self, change: Change, tolerance: Amount | None, alpha: float, responses: int, seed: int
    ) -> None:
        self.change = change
        self.tolerance = tolerance
        self._alpha = alpha
        self._seed = seed
        outcome = change.test(alpha / responses, np.random.default_rng([0x5EED, seed]))
        self.p_value = min(1.0, outcome.p_value * responses)
        self.moved = False
        self.spreads: tuple[float, float] | None = None
        if self.p_value <= alpha:
            self._attribute(outcome.parts)

    def _attribute(self, p_values: dict[str, float]) -> None:
        """Say whether it was the mean or the spread that the test found changed, or both."""
        location = min([p for name, p in p_values.items() if name != "spread"], default=0.0)
        spread = p_values.get("spread", 1.0)
        plain_sign = self._alpha / 10
        before, after = self.change.spreads() if spread <= max(plain_sign, location) else (0.0, 0.0)
        self.moved = location <= max(plain_sign, spread) or before == after
        if before != after and not (self.moved and 0.8 * before < after < 1.25 * before):
            self.spreads = (before, after)

    @property
    def exact(self) -> bool:
        """Whether the differences are the change itself, free of noise."""
        return self.change.deterministic or not self.change.difference.any()

    @cached_property
    def equivalence(self) -> Equivalence:
        return judge_equivalence(self.change, self.tolerance, self._alpha, self._seed)

    @cached_property
    def limits(self) -> Array:
        level = self.change.before.mean
        return np.zeros(len(level)) if self.tolerance is None else self.tolerance.at(level)

    @cached_property
    def verdict(self) -> Finding:
        if self.exact:
            return "changed" if np.any(np.abs(self.change.shift) > self.limits) else "unchanged"
        found = self.p_value <= self._alpha
        if self.tolerance is None:
            enough = len(np.unique(self.change.streams)) >= FEWEST_FLIPS
            return "changed" if found else "unchanged" if enough else "inconclusive"
        if self.spreads and abs(self.spreads[1] - self.spreads[0]) > self.limits.mean():
            return "changed"
        if self.equivalence.verdict == "valid":
            return "unchanged"
        # The test is the same however many replications are added, so asking for it bounds the false alarms.
        return "changed" if found and self.equivalence.verdict == "invalid" else "inconclusive"

    @property
    def interval(self) -> list[float] | None:
        if self.exact:
            return [float(self.change.shift.min()), float(self.change.shift.max())]
        return self.equivalence.interval if self.tolerance else None

    @property
    def runs_needed(self) -> int | None:
        if self.verdict != "inconclusive":
            return None
        runs = len(self.change.rows)
        if self.tolerance is None or self.equivalence.band is None:
            return max(2 * runs, FEWEST_FLIPS)
        return self.equivalence.runs_needed(runs, self.moved)

    @cached_property
    def region(self) -> tuple[Region | None, np.ndarray]:
        """Where the mean moved most, and the rows there."""
        change = self.change
        if not self.moved:
            return None, np.zeros(len(change.rows), dtype=bool)
        # Kriging smooths away a change at a few sites; there the differences speak for themselves.
        smoothed = change.shift
        if not self.exact and np.mean(change.shift != 0) > 0.5:
            smoothed = self.equivalence.estimate
        typical = np.median(self.limits)
        scale = np.maximum(self.limits, 0.1 * typical) if typical else np.ones(len(change.sites))
        region, inside = find_region(change.sites, change.shift, smoothed, scale)
        return region, inside[change.site_of]

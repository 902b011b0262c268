"""From one response's analysis to its verdict: gather what the decision rule needs, and apply it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dfk_core.amounts import Amount
from dfk_core.kriging.kernels import Array
from dfk_core.validation.analysis import Analysis
from dfk_core.validation.criteria import Criterion, CriterionResult, judge_criteria
from dfk_core.validation.decision import Position, Verdict, decide
from dfk_core.validation.differences import Differences
from dfk_core.validation.discrepancy.resolution import narrowest_fault, stretch_beyond
from dfk_core.validation.readings import Unanswered
from dfk_core.validation.sites import Index

Doubt = Literal["untestable", "unanswered", "odd rows", "local gap", "undefined criterion"]

# This many ordinary readings at an outlier's site outvote it.
CLEAN_REPEATS = 2
# A verdict is settled if it would stand at a level this many times stricter, or for a pass, more lenient.
# Early stops then spend little of alpha: see "replications in stages" in the study.
_SETTLED_MARGIN = 5
# More runs cannot matter once they hold less than this share of the variance, as 39 replications do.
_NEGLIGIBLE_SHARE = 1 / 30


class Assessment:
    """One response's verdict.

    Parameters
    ----------
    analysis
        What the data show.
    tolerance, criteria
        What the user holds to be good enough.
    unanswered
        The observations that were left out because the simulator says nothing at their sites.
    """

    def __init__(
        self,
        analysis: Analysis,
        tolerance: Amount | None = None,
        criteria: Sequence[Criterion] = (),
        unanswered: Unanswered | None = None,
    ) -> None:
        self.analysis, self.tolerance, self.unanswered = analysis, tolerance, unanswered or Unanswered()
        self._criteria = criteria

    @cached_property
    def verdict(self) -> Verdict:
        needs_test = self.tolerance is None and not self._criteria
        return decide(
            band=self.position,
            criteria_met=self.criteria_met,
            rejected=needs_test and self.analysis.rejected,
            in_doubt=self.doubt is not None,
        )

    @cached_property
    def position(self) -> Position | None:
        """Where the band lies against the tolerance."""
        return None if self.tolerance is None else self._position(1)

    @cached_property
    def doubt(self) -> Doubt | None:
        """What stands in the way of a pass, whatever the band and the test say."""
        if not self.analysis.testable and (self.tolerance is not None or not self._criteria):
            return "untestable"
        if self.unanswered:
            return "unanswered"
        if len(self.doubtful_rows):
            return "odd rows"
        if len(self.local_gap):
            return "local gap"
        return "undefined criterion" if any(result.met is None for result in self.criteria) else None

    @cached_property
    def criteria(self) -> list[CriterionResult]:
        """Each criterion, judged on all the observations."""
        return self._judged(self.analysis.recorded)

    @cached_property
    def criteria_met(self) -> bool | None:
        """Whether no criterion fails, other than by an outlier."""
        if not self._criteria:
            return None
        return not _any_fails(self.criteria) or self._outliers_fail_criteria

    @cached_property
    def doubtful_rows(self) -> Index:
        """Odd rows that could change the verdict and that repeats have not cleared, largest first."""
        recorded, odd = self.analysis.recorded, self.analysis.odd
        outliers, site_of = odd.outliers, recorded.site_of
        if self._outliers_fail_criteria:
            return outliers
        # One slip can be outvoted. Several may be how the system behaves.
        if len(outliers) == 1 and np.sum(site_of == site_of[outliers[0]]) > CLEAN_REPEATS:
            outliers = outliers[:0]
        if self.tolerance is None:
            return outliers[:0] if self._criteria else outliers
        limits = self.tolerance.at(recorded.level)[site_of]
        outliers = outliers[np.abs(recorded.gaps[outliers]) > limits[outliers]]
        site_gaps = (np.bincount(site_of, recorded.gaps) / np.bincount(site_of))[site_of]
        stragglers = odd.stragglers[np.abs(site_gaps[odd.stragglers]) > limits[odd.stragglers]]
        return np.concatenate([outliers, stragglers])

    @cached_property
    def local_gap(self) -> Index:
        """Neighbouring cells whose plain mean gap is beyond the tolerance, though the band is inside."""
        analysis = self.analysis
        if self.position != "inside" or analysis.data.exact:
            return np.empty(0, dtype=np.intp)
        assert analysis.band is not None
        return stretch_beyond(
            analysis.cells, analysis.cell_errors, analysis.band, self._limits_at_cells, analysis.band_level
        )

    @cached_property
    def limits(self) -> Array:
        """The tolerance at the band's points."""
        assert self.tolerance is not None
        return self.tolerance.at(self.analysis.interpolate(self.analysis.data.level))

    @cached_property
    def exempt(self) -> NDArray[np.bool_]:
        """The band's points at which a percentage of zero is not asked for."""
        assert self.tolerance is not None
        return self.analysis.pinned & self.tolerance.percent

    @cached_property
    def reach(self) -> Array:
        """At each of the band's points, its farther end in tolerances. It is 0 where the point is exempt."""
        band = self.analysis.band
        assert band is not None
        farthest = np.minimum(np.maximum(-band.lower, band.upper), 1e100)
        return np.where(self.exempt, 0.0, farthest / np.maximum(self.limits, 1e-9 * farthest + 1e-300))

    @property
    def widest_point(self) -> int:
        return int(self.reach.argmax())

    def excess(self, stricter: float = 1) -> Array:
        """At each cell, how far the band's nearer end is beyond the tolerance. Negative if it is not."""
        analysis, band = self.analysis, self.analysis.band
        assert band is not None
        lower, upper = band.ends(analysis.responses * stricter)
        return (np.maximum(lower, -upper) - self.limits)[: len(analysis.cells)]

    @cached_property
    def settled(self) -> bool:
        """Whether more replications at the sites would leave the verdict as it is."""
        analysis = self.analysis
        variance = analysis.errors.band_noise.difference + analysis.errors.known_variance
        simulated = analysis.data.simulated
        replicable = analysis.run_variance - simulated.emulation_variance
        if analysis.data.exact or np.mean(replicable / variance) < _NEGLIGIBLE_SHARE:
            return True
        if self.verdict == "inconclusive" or any(result.borderline for result in self.criteria):
            return False
        if self.tolerance is not None:
            return self.criteria_met is False or self._position(_SETTLED_MARGIN) == self.position
        if self._criteria:
            return True
        if self.verdict == "invalid":
            return analysis.p_value <= analysis.alpha / _SETTLED_MARGIN
        return simulated.run_variance is not None and analysis.p_value > analysis.alpha * _SETTLED_MARGIN

    @cached_property
    def narrowest_fault(self) -> tuple[int, float] | None:
        """The fewest sites over which "valid" rules out a fault, and the tolerances one site could hide."""
        analysis = self.analysis
        if self.verdict != "valid" or self.tolerance is None or analysis.band is None:
            return None
        if analysis.data.exact:
            return 1, 1.0
        cells, single = narrowest_fault(
            analysis.cells, analysis.cell_errors, analysis.band, self._limits_at_cells, analysis.band_level
        )
        # A fault at one site is diluted by the others in its cell.
        sites_a_cell = len(analysis.data.sites) / len(analysis.cells)
        sites = int(np.ceil(cells * sites_a_cell))
        if analysis.data.events:
            # The exact intervals are on each window's mean, which dilutes a fault in the same way.
            window = int(np.bincount(analysis.errors.windows).max())
            return max(sites, window), max(single * sites_a_cell, window)
        return sites, single * sites_a_cell

    @property
    def _limits_at_cells(self) -> Array:
        """The tolerance at each cell, or infinity where it is exempt."""
        return np.where(self.exempt, np.inf, self.limits)[: len(self.analysis.cells)]

    def _position(self, stricter: float) -> Position:
        analysis, band = self.analysis, self.analysis.band
        if band is None:
            return "across"
        lower, upper = band.ends(stricter)
        if np.all((np.maximum(-lower, upper) <= self.limits) | self.exempt):
            return "inside"
        if np.all(self.excess(stricter) <= 0):
            return "across"
        # The band assumes normal noise and the permutation test does not, so that test can overrule it.
        return "across" if analysis.test.ranked is not None and not analysis.rejected else "outside"

    @cached_property
    def _outliers_fail_criteria(self) -> bool:
        analysis = self.analysis
        if not len(analysis.odd.outliers) or not _any_fails(self.criteria):
            return False
        return not _any_fails(self._judged(analysis.data))

    def _judged(self, data: Differences) -> list[CriterionResult]:
        if not self._criteria:
            return []
        simulated, noise_sd = data.level[data.site_of], data.model.noise_sd
        return judge_criteria(
            self._criteria,
            data.nearest,
            simulated,
            groups=data.readings.groups,
            noise_sd=None if noise_sd is None else noise_sd.at(simulated),
            alpha=self.analysis.band_level,
        )


def _any_fails(results: Sequence[CriterionResult]) -> bool:
    return any(result.met is False for result in results)

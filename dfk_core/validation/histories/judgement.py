"""All that the curves of one response show, and the verdict that follows by the shared decision rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfk_core.amounts import Tolerance
from dfk_core.curves.curve import Array
from dfk_core.validation.criteria import Criterion, CriterionResult, criteria_verdict, judge_criteria
from dfk_core.validation.decision import Position, Verdict, decide
from dfk_core.validation.errors.sequential import always_valid_p, level_of_one_look
from dfk_core.validation.histories.band import Band, departure_p_value, judge_band
from dfk_core.validation.histories.correlation import estimate_correlation, variance_of_mean
from dfk_core.validation.histories.errors import HistoryErrors
from dfk_core.validation.histories.lag import find_lag
from dfk_core.validation.histories.margins import MOST_CORRELATION, Margins
from dfk_core.validation.histories.pairing import Experiment, Pairing
from dfk_core.validation.histories.profile import Profile, profile
from dfk_core.validation.histories.results import Lag
from dfk_core.validation.histories.significance import significance
from dfk_core.validation.metrics import compute_metrics

# Three differences are the fewest from which a margin can be found.
FEWEST_READINGS = 4
# A model that explains less than this share of the measured variance explains none of it.
NEXT_TO_NOTHING = 0.05
# Gaps within this factor of what the stated noise and the runs predict are accounted for by them.
ACCOUNTED_FOR = 1.5


@dataclass(frozen=True)
class SiteFinding:
    """One site's gap. A site with too few readings has no margins and no band."""

    experiment: Experiment
    profile: Profile
    margins: Margins | None
    band: Band | None


class Judgement:
    """The evidence on one response. `responses` is how many share `alpha`."""

    def __init__(
        self,
        pairs: Pairing,
        errors: HistoryErrors,
        tolerance: Tolerance | None,
        criteria: Sequence[Criterion],
        alpha: float,
        responses: int,
    ) -> None:
        self.pairs = pairs
        self.errors = errors
        self.tolerance = tolerance
        self.alpha = alpha
        self._criteria = criteria
        self._one_look = level_of_one_look(alpha, len(pairs.gap)) if errors.model.sequential else alpha
        self._level = self._one_look / responses
        self.test = significance(pairs, errors, self._level)
        self._shares = responses * (len(self.test.p_values) + 1)
        self.sites = sorted(map(self._site, pairs.experiments), key=_worst_first)

    def _site(self, experiment: Experiment) -> SiteFinding:
        gaps = profile(experiment, self.tolerance)
        if len(gaps.gap) < FEWEST_READINGS:
            return SiteFinding(experiment, gaps, None, None)
        margins = Margins(gaps, experiment.reference, self.errors)
        band = judge_band(gaps, margins, self._one_look, self._level / len(self.pairs.experiments))
        return SiteFinding(experiment, gaps, margins, band)

    @cached_property
    def departure(self) -> float:
        """The p-value of the stretch that stands out most, adjusted for the number of sites."""
        level = self._one_look / self._shares / len(self.sites)
        p_values = [departure_p_value(site.margins, level) for site in self.sites if site.margins]
        return min(1.0, len(self.sites) * min(p_values, default=1.0))

    @cached_property
    def p_value(self) -> float:
        """For no difference at all, by Bonferroni's rule over the test's parts and the responses."""
        p_value = min(1.0, min(self.departure, *self.test.p_values.values()) * self._shares)
        return always_valid_p(p_value, len(self.pairs.gap)) if self.errors.model.sequential else p_value

    @property
    def rejected(self) -> bool:
        """Whether the test rejects. A stretch that stands out counts only if drift cannot explain it."""
        by_shape = min(self.test.p_values.values()) * self._shares <= self._one_look
        return by_shape or (self._stands_out and not self.drift_possible)

    @cached_property
    def drift_possible(self) -> bool:
        """Whether nothing bounds how far the instrument may wander: no stated error, repeat or run."""
        worst = self.sites[0].experiment
        stated = self.errors.model.noise_sd is not None or self.errors.correlation is not None
        return not stated and len(worst.records) == 1 and worst.reference.scatter is None

    @cached_property
    def gap_correlation(self) -> float:
        return estimate_correlation(self.pairs.centred(self.pairs.gap), self.pairs.starts)

    @cached_property
    def smooth(self) -> bool:
        """Whether neighbouring gaps are plainly alike: by three standard errors of a correlation of zero."""
        return bool(self.pairs.gap.any()) and self.gap_correlation * np.sqrt(len(self.pairs.gap)) > 3

    @property
    def drift(self) -> bool:
        """Whether a drifting instrument would leave the same gap."""
        return self.drift_possible and (self.smooth or self._stands_out)

    @property
    def _stands_out(self) -> bool:
        return self.departure * self._shares <= self._one_look

    @cached_property
    def explained(self) -> float | None:
        """The share of the variance within the records that the model explains."""
        variance = np.sum(self.pairs.centred(self.pairs.observed) ** 2)
        if variance <= (1e-12 * np.abs(self.pairs.observed).max()) ** 2 * len(self.pairs.gap):
            return None
        return float(1 - np.sum(self.pairs.centred(self.pairs.gap) ** 2) / variance)

    @cached_property
    def explains_nothing(self) -> bool:
        """Whether the record has a course of its own, of which the model follows nothing."""
        if self.explained is None or self.explained >= NEXT_TO_NOTHING or not self.smooth:
            return False
        if self.lag is not None and self.tolerance is not None and self.tolerance.width:
            return False
        ratio = self.test.spread_ratio
        declared = self.errors.correlation or any(
            e.reference.scatter is not None for e in self.pairs.experiments
        )
        return not (declared and ratio is not None and ratio <= ACCOUNTED_FOR)

    @cached_property
    def lag(self) -> Lag | None:
        return find_lag(self.pairs)

    @cached_property
    def _noise_sd(self) -> Array | None:
        stated = self.errors.model.noise_sd
        return None if stated is None else stated.at(self.pairs.simulated)

    @cached_property
    def metrics(self) -> dict[str, float | None]:
        pairs = self.pairs
        metrics = compute_metrics(pairs.observed, pairs.simulated, curve=True, noise_sd=self._noise_sd)
        counts = [sum(len(record.at) for record in site.experiment.records) for site in self.sites]
        inside = float(np.average([site.profile.inside for site in self.sites], weights=counts))
        return metrics | {"tube": None if self.tolerance is None else inside}

    @cached_property
    def criteria(self) -> list[CriterionResult]:
        return judge_criteria(
            self._criteria,
            self.pairs.observed,
            self.pairs.simulated,
            ordered=True,
            groups=self.pairs.record_of if len(self.pairs.records) > 3 else None,
            noise_sd=self._noise_sd,
            alpha=self.alpha,
            values=self.metrics,
        )

    @property
    def position(self) -> Position | None:
        """Where the band lies at the worst site."""
        if self.tolerance is None:
            return None
        return self.sites[0].band.position if self.sites[0].band else "across"

    @cached_property
    def independent_readings(self) -> float:
        """How many independent readings would be worth as much as these."""
        records = len(self.pairs.records)
        return float(records / variance_of_mean(max(self.gap_correlation, 0), len(self.pairs.gap) / records))

    @cached_property
    def doubts(self) -> list[str]:
        """The names of whatever stands in the way of a pass."""
        by_test = self.tolerance is None and not self._criteria
        wanders = self.drift and (self._stands_out or self.gap_correlation > MOST_CORRELATION)
        found = {
            "few readings": len(self.pairs.gap) < FEWEST_READINGS,
            "explains nothing": self.explains_nothing,
            "drift": by_test and wanders,
            "outliers": self.tolerance is not None
            and any(s.band and len(s.band.outliers) for s in self.sites),
            "unsimulated": self.pairs.unsimulated > 0,
            "fitted": 2 * self.errors.model.fitted > self.independent_readings,
            "undefined": bool(self.criteria) and criteria_verdict(self.criteria) == "inconclusive",
        }
        return [name for name, holds in found.items() if holds]

    @cached_property
    def verdict(self) -> Verdict:
        met = criteria_verdict(self.criteria) != "invalid" if self.criteria else None
        return decide(
            band=self.position, criteria_met=met, rejected=self.rejected, in_doubt=bool(self.doubts)
        )


def _worst_first(site: SiteFinding) -> tuple[int, float]:
    if site.band is None:
        return 2, 0.0
    return {"outside": 0, "across": 1, "inside": 3}[site.band.position], -site.band.excess

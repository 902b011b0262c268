"""From one response's evidence to its verdict: choose the test, krige the band, apply the rule."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, stdtrit

from dfk_core.amounts import Amount
from dfk_core.kriging.kernels import Array
from dfk_core.validation import significance
from dfk_core.validation.discrepancy.band import Band, krige_band
from dfk_core.validation.evidence import Evidence, Noise
from dfk_core.validation.results import Verdict
from dfk_core.validation.significance import Outcome
from dfk_core.validation.sites import MOST_CELLS, Index, Sites
from dfk_core.validation.suspects import Suspects


@dataclass(frozen=True)
class Ranked:
    """The test on ranks, with the K-S distance and the ranks of the observations in `rows`."""

    outcome: Outcome
    distance: float
    ranks: Array
    rows: Index


class Assessment:
    """Each part is computed when it is first asked for."""

    def __init__(
        self, evidence: Evidence, tolerance: Amount | None, alpha: float, responses: int, seed: int
    ) -> None:
        self.evidence, self.tolerance, self.responses, self._seed = evidence, tolerance, responses, seed
        # Bonferroni's split holds the chance of a wrong "invalid" however the responses depend on each
        # other. "Valid" needs no split, since every response must earn it (Berger 1982).
        self.alpha, self.overall_alpha = alpha / responses, alpha
        # The band's cells follow the data, lest they average a fault away. The test's must not.
        sd = np.sqrt(evidence.band_noise.difference + evidence.emulation_variance)
        self.cells, self.cell_of = evidence.sites.pooled(evidence.difference / sd)
        self._draws = significance.draw_count(self.alpha)

    def _rng(self) -> np.random.Generator:
        # The odd word keeps these draws apart from any that the caller made with the same seed.
        return np.random.default_rng([0x5EED, self._seed])

    @cached_property
    def verdict(self) -> Verdict:
        return self.judge(self.tolerance)

    def judge(self, tolerance: Amount | None) -> Verdict:
        if tolerance is None:
            return "invalid" if self.outcome.p_value <= self.alpha else "not-rejected"
        if self.band is None:
            return "inconclusive"
        half_width = self.band.half_width
        excess = np.abs(self.band.estimate) - tolerance.at(self._level)
        if np.all((excess <= -half_width) | (self.pinned & tolerance.percent)):
            return "inconclusive" if self.narrow.reach(tolerance.at(self.evidence.level)).any() else "valid"
        excess, half_width = excess[: len(self.cells)], self.band.stretch * half_width[: len(self.cells)]
        # The band assumes normal noise and the test does not, so a near thing needs both.
        if np.any(excess > half_width) and self.outcome.p_value <= self.alpha:
            return "invalid"
        return "invalid" if np.any(excess > 3 * half_width) and self.ranked is None else "inconclusive"

    @cached_property
    def _level(self) -> Array:
        return self.interpolate(self.evidence.level)

    @cached_property
    def ranked(self) -> Ranked | None:
        """The test on ranks, if nearly all sites have enough replications to rank among."""
        data = self.evidence
        if not data.noisy or data.linked is not None:
            return None
        used = np.flatnonzero(data.matched)
        observations, runs = np.bincount(data.site_of)[used], data.run_count[used]
        deals = np.sum(gammaln(observations + runs + 1) - gammaln(observations + 1) - gammaln(runs + 1))
        if np.mean(data.run_count >= 2) < 0.8 or (deals < np.log(20 / self.alpha) and runs.min() < 19):
            return None
        rng = self._rng()
        replications = [data.runs.replications(point) for point in data.point[used]]
        if data.stated is not None:
            sds = data.stated.at(data.level[used])
            replications = [
                r + sd * rng.standard_normal(len(r)) for r, sd in zip(replications, sds, strict=True)
            ]
        rows = np.argsort(data.site_of, kind="stable")
        rows = rows[data.matched[data.site_of[rows]]]
        samples = np.split(data.observed[rows], np.cumsum(observations)[:-1])
        sites = data.sites if data.matched.all() else data.sites.take(used)
        return Ranked(*significance.rank_test(sites, samples, replications, self._draws, rng), rows)

    @cached_property
    def outcome(self) -> Outcome:
        data = self.evidence
        if data.exact:
            return Outcome(1.0, "equal but for rounding", {})
        if self.ranked is not None:
            share = significance.GROSS_SHARE
            p_value = min(self.ranked.outcome.p_value / (1 - share), self._gross_error_p() / share, 1.0)
            return replace(self.ranked.outcome, p_value=p_value)
        noise = data.null_noise
        if noise is not data.expected and data.emulation is None:
            return self._symmetry(noise)
        cells, cell_of = data.sites.cells
        values, variance, _, shared = self._pooled(noise, cell_of)
        if data.linked is not None:
            shared = self._linked_covariance(cell_of)
        if self.one_realisation and self._among_realisations is not None:
            return self._among_realisations
        return significance.normal_test(cells, values, variance, shared, noise.dof, self._draws, self._rng())

    @cached_property
    def _among_realisations(self) -> Outcome | None:
        """None unless there are enough of them to reach the level."""
        data = self.evidence
        if data.linked is None or (data.linked.shape[1] + 1) * self.alpha < 1:
            return None
        rng, observed, runs = self._rng(), np.empty(len(data.sites)), data.linked.T
        # A realisation has one value a site, so one of any repeats stands for them.
        order = rng.permutation(len(data.observed))
        observed[data.site_of[order]] = data.observed[order]
        if data.stated is not None:
            runs = runs + data.stated.at(data.level) * rng.standard_normal(runs.shape)
        return significance.realisation_test(data.sites, np.vstack([observed, runs]))

    @cached_property
    def one_realisation(self) -> bool:
        """Whether the observations vary together as linked runs do: so the caller says, or so they might.

        Otherwise the link is taken to come from common seeds, which the system does not share.
        """
        data = self.evidence
        if data.linked is None or data.runs.whole:
            return data.linked is not None
        return self._among_realisations is not None and self._among_realisations.p_value > self.alpha

    def _linked_covariance(self, cell_of: Index) -> Array:
        """What linked runs add to the covariance of the cells' differences."""
        linked = self.evidence.linked
        assert linked is not None
        means = significance.membership(cell_of).T @ linked / np.bincount(cell_of)[:, None]
        return np.atleast_2d(np.cov(means)) * (self.one_realisation + 1 / linked.shape[1])

    def _symmetry(self, noise: Noise) -> Outcome:
        cells, cell_of = self.evidence.sites.cells
        values, variance, _, _ = self._pooled(noise, cell_of)
        return significance.symmetry_test(cells, values, variance, noise.dof, self._draws, self._rng())

    def _gross_error_p(self) -> float:
        data = self.evidence
        if data.expected is None or significance.mostly_tied(data.runs.values):
            return 1.0
        # A site whose runs happened to miss a rare large value is not as quiet as it looks.
        variance = np.maximum(data.expected.difference, data.expected.difference.mean())
        variance = variance + data.emulation_variance + data.counts
        return significance.gross_error_p(data.difference / np.sqrt(variance), data.run_dof)

    @cached_property
    def mean_agrees(self) -> bool:
        """Whether the differences centre on zero everywhere, whatever their spread."""
        noise = self.evidence.expected or self.evidence.null_noise
        if self.evidence.linked is not None:
            return min(self.outcome.parts.get(name, 1.0) for name in ("bias", "trend")) > self.alpha / 2
        if len(self.cells) < 3:
            noise = self.evidence.band_noise
            return bool(np.all(self.evidence.difference**2 <= 4 * noise.difference))
        return self._symmetry(replace(noise, dof=0.0)).p_value > self.alpha

    @cached_property
    def band(self) -> Band | None:
        data = self.evidence
        if data.exact:
            rounding = self.interpolate(data.rounding) * data.difference.any()
            return Band(0 * rounding, rounding, 1.0, np.zeros((len(rounding), 2)), rounding**2)
        values, variance, unit, emulation = self._pooled(data.band_noise, self.cell_of)
        if data.linked is not None:
            emulation = self._linked_covariance(self.cell_of)
        # Sites that are pooled into one cell serve as repeats.
        dof = max(data.band_noise.dof, min((len(data.sites) - len(self.cells)) / 2, 50))
        return krige_band(
            self.cells, values, variance, unit, emulation, dof, self.overall_alpha, self.responses
        )

    @property
    def edges(self) -> tuple[Array, Array]:
        """The band's ends, stretched to reach the suspects if the verdict is open."""
        assert self.band is not None
        lower, upper = self.band.estimate - self.band.half_width, self.band.estimate + self.band.half_width
        if self.verdict == "inconclusive":
            reach = self._own_reach[self.suspects]
            np.minimum.at(lower, self.cell_of[self.suspects], reach)
            np.maximum.at(upper, self.cell_of[self.suspects], reach)
        return lower, upper

    @property
    def points(self) -> Sites:
        """Where the band is: the cells, then points between them."""
        return self.cells.region[0]

    def interpolate(self, values: Array) -> Array:
        """A quantity known at the sites, at the band's points."""
        return self.cells.region[1] @ (np.bincount(self.cell_of, values) / np.bincount(self.cell_of))

    @cached_property
    def limits(self) -> Array:
        """The tolerance at the band's points."""
        assert self.tolerance is not None
        return self.tolerance.at(self._level)

    @cached_property
    def pinned(self) -> NDArray[np.bool_]:
        """Points where model and system are both exactly zero, as at the origin of a calibration curve.

        They agree, though no band could fit inside a percentage of zero; nor could one right beside them.
        """
        data = self.evidence
        zero = (data.level == 0) & (data.measured.mean == 0) & (data.measured.squares == 0)
        whole_cells = np.bincount(self.cell_of, ~zero) == 0
        return self.cells.region[1] @ whole_cells > 0

    @cached_property
    def narrow(self) -> Suspects:
        return Suspects(self.evidence, self.overall_alpha)

    @cached_property
    def _own_reach(self) -> Array:
        assert self.tolerance is not None
        return self.narrow.reach(self.tolerance.at(self.evidence.level))

    @cached_property
    def suspects(self) -> Index:
        """Sites that stand out from the noise and may be beyond the tolerance, worst first."""
        found = np.flatnonzero(self._own_reach)
        return found[np.argsort(-np.abs(self.evidence.difference[found]), kind="stable")]

    @cached_property
    def suspect(self) -> int | None:
        """The worst of the suspects, if nothing else stands in the way of "valid"."""
        if self.band is None or not len(self.suspects):
            return None
        if np.any(np.abs(self.band.estimate) + self.band.half_width > self.limits):
            return None
        return int(self.suspects[0])

    @cached_property
    def detectable_bias(self) -> float | None:
        """The mean size of a bias, in step with the noise, that the test finds four times in five."""
        data = self.evidence
        if data.exact:
            return float(data.rounding.max())
        noise = data.null_noise if data.null_noise.dof else data.band_noise
        dof = noise.dof + len(data.sites) - 1
        if dof < 1:
            return None
        weights = (noise.difference + data.emulation_variance) ** -0.5
        variance = np.sum(weights**2 * noise.difference)
        if data.emulation is not None:
            variance += weights @ (data.emulation @ weights)
        if data.linked is not None:
            variance += np.var(weights @ data.linked) * (self.one_realisation + 1 / data.linked.shape[1])
        # About half of the level goes to the statistics that a constant bias moves.
        multiple = stdtrit(dof, 1 - self.alpha / 4) + stdtrit(dof, 0.8)
        return float(multiple * np.sqrt(variance) / len(weights) * np.mean(1 / weights))

    def _pooled(self, noise: Noise, cell_of: Index) -> tuple[Array, Array, Array, Array | None]:
        """By cell: the mean difference, its variance, one observation's sd, and the shared error."""
        data = self.evidence
        if len(data.sites) <= MOST_CELLS:
            emulation = None if data.emulation is None else data.emulation.toarray()
            return data.difference, noise.difference, np.sqrt(noise.single), emulation
        members = significance.membership(cell_of)
        mean = members.multiply(1 / members.sum(axis=0)).T.tocsr()
        emulation = None if data.emulation is None else (mean @ data.emulation @ mean.T).toarray()
        variance = mean.power(2) @ noise.difference
        return mean @ data.difference, variance, mean @ np.sqrt(noise.single), emulation

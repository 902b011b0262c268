"""Choose the test of "no difference" that assumes least, among those that the errors allow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from dfk_core.kriging.kernels import Array
from dfk_core.validation.differences import Differences
from dfk_core.validation.errors.estimate import CellErrors, Errors, Noise
from dfk_core.validation.significance.events import event_test
from dfk_core.validation.significance.normal import normal_test
from dfk_core.validation.significance.permutation import GROSS_SHARE, gross_error_p, mostly_tied, rank_test
from dfk_core.validation.significance.realisation import realisation_test
from dfk_core.validation.significance.sign_flip import sign_flip_test
from dfk_core.validation.significance.statistics import Outcome, draw_count, membership
from dfk_core.validation.sites import Index

# The permutation test leaves out sites without replications, so it needs this share of sites to have them.
_REPLICATED_SHARE = 0.8
# It also needs this many arrangements for each one that rejects, or else ranks as fine as the usual level.
_ARRANGEMENTS, _FINE_RANKS = 20, 19
# A p-value from this many draws is final if it exceeds the level by this much, which is four standard errors.
_FIRST_DRAWS, _CLEARLY_ABOVE = 1000, 0.03


@dataclass(frozen=True)
class Ranked:
    """The permutation test, with the K-S distance and the ranks of the observations in `rows`."""

    outcome: Outcome
    distance: float
    ranks: Array
    rows: Index


class Significance:
    """The test of one response, at the level `alpha`. Each part is computed when it is first asked for."""

    def __init__(self, data: Differences, errors: Errors, alpha: float, seed: int) -> None:
        self._data, self._errors, self._alpha, self._seed = data, errors, alpha, seed
        self._draws = draw_count(alpha)

    @cached_property
    def outcome(self) -> Outcome:
        """Many draws are needed only to resolve a small p-value (Besag and Clifford 1991)."""
        if self._draws > _FIRST_DRAWS and self.ranked is None:
            first = self._test(_FIRST_DRAWS)
            if first.p_value > self._alpha + _CLEARLY_ABOVE:
                return first
        return self._test(self._draws)

    def _test(self, draws: int) -> Outcome:
        data, errors = self._data, self._errors
        simulated = data.simulated
        if data.exact:
            return Outcome(1.0, "equal but for rounding", {})
        if self.ranked is not None:
            share = GROSS_SHARE
            p_value = min(self.ranked.outcome.p_value / (1 - share), self._gross_error_p() / share, 1.0)
            return replace(self.ranked.outcome, p_value=p_value)
        if data.events and self._independent and simulated.noisy is False:
            return self._event_test()
        if self._independent and self.one_realisation and self._among_realisations is not None:
            return self._among_realisations
        cells = data.sites.cells[0]
        if not self._independent or errors.rounding_columns.shape[1]:
            # The differences then hold shared errors, and so cannot stand for the size of the noise.
            stated = errors.null_noise is errors.expected
            pooled = self.pooled(errors.null_noise if stated else errors.band_noise)
        else:
            pooled = self._allowing_for_skew(self.pooled(errors.null_noise))
            if errors.null_noise is not errors.expected and pooled.known is None:
                return sign_flip_test(
                    cells, pooled.difference, pooled.variance, pooled.dof, draws, self._rng()
                )
        shared = np.hstack([pooled.shared, pooled.common])
        return normal_test(
            cells,
            pooled.difference,
            pooled.variance,
            pooled.known,
            pooled.dof,
            draws,
            self._rng(),
            shared,
        )

    @cached_property
    def ranked(self) -> Ranked | None:
        """The permutation test, if each observation is exchangeable with enough replications at its site."""
        data, simulated = self._data, self._data.simulated
        exchangeable = self._independent and data.units.group_of is None and not data.model.fitted
        if not simulated.noisy or simulated.linked is not None or not exchangeable:
            return None
        used = np.flatnonzero(simulated.matched)
        observations, runs = np.bincount(data.site_of)[used], simulated.run_count[used]
        if np.mean(simulated.run_count >= 2) < _REPLICATED_SHARE:
            return None
        log_arrangements = np.sum(
            gammaln(observations + runs + 1) - gammaln(observations + 1) - gammaln(runs + 1)
        )
        if log_arrangements < np.log(_ARRANGEMENTS / self._alpha) and runs.min() < _FINE_RANKS:
            return None
        rng = self._rng()
        replications = [
            self._as_read(data.runs.replications(simulated.point[site]), site, rng) for site in used.tolist()
        ]
        rows = np.argsort(data.site_of, kind="stable")
        rows = rows[simulated.matched[data.site_of[rows]]]
        observed = self._on_gauge(data.observed[rows])
        samples = np.split(observed, np.cumsum(observations)[:-1])
        sites = data.sites if simulated.matched.all() else data.sites.take(used)
        return Ranked(*rank_test(sites, samples, replications, self._draws, rng), rows)

    @cached_property
    def one_realisation(self) -> bool:
        """Whether the observations vary together as linked runs do: so the caller says, or so they might.

        Otherwise the link is taken to come from common seeds, which the system does not share.
        """
        data = self._data
        if data.simulated.linked is None or data.runs.whole:
            return data.simulated.linked is not None
        return self._among_realisations is not None and self._among_realisations.p_value > self._alpha

    def centred_p(self) -> float:
        """The p-value of the differences' centring on zero everywhere, whatever their spread."""
        if self._data.simulated.linked is not None or not self._independent:
            return min(1.0, 2 * min(self.outcome.parts.get(name, 1.0) for name in ("bias", "trend")))
        pooled = self.pooled(self._errors.expected or self._errors.null_noise)
        cells = self._data.sites.cells[0]
        outcome = sign_flip_test(cells, pooled.difference, pooled.variance, 0, self._draws, self._rng())
        return outcome.p_value

    def pooled(self, noise: Noise, cell_of: Index | None = None) -> CellErrors:
        """The errors by cell, with what linked runs add to their covariance."""
        cell_of = self._data.sites.cells[1] if cell_of is None else cell_of
        pooled, linked = self._errors.pooled(noise, cell_of), self._data.simulated.linked
        if linked is None:
            return pooled
        means = membership(cell_of).T @ linked / np.bincount(cell_of)[:, None]
        covariance = np.atleast_2d(np.cov(means)) * (self.one_realisation + 1 / linked.shape[1])
        return replace(pooled, known=covariance + (0.0 if pooled.known is None else pooled.known))

    @cached_property
    def _independent(self) -> bool:
        """Whether no declared error is shared between sites."""
        return not (self._errors.declared.shared.shape[1] or self._data.units.crossed)

    def _rng(self) -> np.random.Generator:
        # The odd word keeps these draws apart from any that the caller made with the same seed.
        return np.random.default_rng([0x5EED, self._seed])

    def _as_read(self, runs: Array, site: int, rng: np.random.Generator) -> Array:
        """The runs as the gauge would have read them."""
        data = self._data
        if data.model.noise_sd is not None:
            runs = runs + data.model.noise_sd.at(data.level[[site]]) * rng.standard_normal(len(runs))
        return self._on_gauge(runs)

    def _on_gauge(self, values: Array) -> Array:
        step = self._data.step
        return np.rint(values / step) * step if step else values

    def _allowing_for_skew(self, pooled: CellErrors) -> CellErrors:
        """Move the differences towards zero, as far as skewed noise could have moved them from it."""
        cell_of = self._data.sites.cells[1]
        shift = np.bincount(cell_of, self._errors.skew_shift) / np.bincount(cell_of)
        if not shift.any():
            return pooled
        sd = np.sqrt(pooled.variance)
        share = np.clip(-np.sum(pooled.difference / sd) / np.sum(shift / sd), 0, 1)
        return replace(pooled, difference=pooled.difference + share * shift)

    def _event_test(self) -> Outcome:
        data = self._data
        assert data.events
        cells, cell_of = data.sites.cells
        counts = data.measured.count
        trials = np.bincount(cell_of, counts).astype(np.float64)
        events = np.bincount(cell_of, counts * data.measured.mean).astype(np.float64)
        mean = np.bincount(cell_of, counts * data.level) / trials
        mean = np.clip(mean, 0, 1 if data.events == "binary" else None)
        return event_test(
            cells, data.events, events, trials, mean, self._errors.dispersion, self._draws, self._rng()
        )

    @cached_property
    def _among_realisations(self) -> Outcome | None:
        """None unless there are enough of them to reach the level."""
        data, linked = self._data, self._data.simulated.linked
        if linked is None or (linked.shape[1] + 1) * self._alpha < 1:
            return None
        rng, observed, runs = self._rng(), np.empty(len(data.sites)), linked.T
        # A realisation has one value a site, so one of any repeats stands for them.
        order = rng.permutation(len(data.observed))
        observed[data.site_of[order]] = data.observed[order]
        if data.model.noise_sd is not None:
            runs = runs + data.model.noise_sd.at(data.level) * rng.standard_normal(runs.shape)
        return realisation_test(data.sites, self._on_gauge(np.vstack([observed, runs])))

    def _gross_error_p(self) -> float:
        data, expected = self._data, self._errors.expected
        if expected is None or mostly_tied(data.runs.values):
            return 1.0
        # A site whose runs happened to miss a rare large value is not as quiet as it looks.
        variance = np.maximum(expected.difference, expected.difference.mean())
        variance = variance + self._errors.known_variance + data.whole + data.step**2
        return gross_error_p(data.difference / np.sqrt(variance), data.simulated.run_dof)

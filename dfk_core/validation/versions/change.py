"""Has one response changed between two versions of a model that were run on the same rows?

If only the order of the random draws has changed, a row's two values are independent and alike, so
swapping them changes nothing. Swapping at random gives an exact test, whatever the noise is like.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from dfk_core.groups import Groups
from dfk_core.kriging import Kriging
from dfk_core.kriging.kernels import Array
from dfk_core.validation.errors.noise import fit_variance, variance_shapes
from dfk_core.validation.errors.rounding import floating_error
from dfk_core.validation.runs import MOST_POINTS
from dfk_core.validation.significance.permutation import GROSS_SHARE, gross_error_p, mostly_tied
from dfk_core.validation.significance.sign_flip import signs
from dfk_core.validation.significance.statistics import (
    Outcome,
    combine,
    draw_count,
    location_statistics,
    membership,
)
from dfk_core.validation.sites import Index, Sites

# Beyond this many rows, neighbours are swapped together, which bounds memory and keeps the test exact.
_MOST_SWAPS = 2000


class Change:
    """One response in two versions of a model.

    Parameters
    ----------
    rows : Sites
        Each run's factor values.
    baseline, current : ndarray of shape (rows,)
        The response in each version, from the same seeds.
    streams : ndarray of shape (rows,)
        Labels the rows that share random numbers; those are swapped together.
    deterministic : bool or None
        Whether the model is free of noise, if known.
    further : ndarray of shape (replications, rows), optional
        The current version's response with other seeds; NaN where a run failed.
    """

    def __init__(
        self,
        rows: Sites,
        baseline: Array,
        current: Array,
        streams: Index,
        deterministic: bool | None,
        further: Array | None = None,
    ) -> None:
        self.rows, self.baseline, self.current = rows, baseline, current
        self.further = np.empty((0, len(rows))) if further is None else further
        self.sites, self.site_of = rows.distinct
        self.before = Groups.of(baseline, self.site_of, len(self.sites))
        self.after = Groups.of(current, self.site_of, len(self.sites))
        floating = floating_error(np.maximum(np.abs(baseline), np.abs(current)))
        self.difference = np.where(np.abs(current - baseline) > floating, current - baseline, 0.0)
        self.shift = np.bincount(self.site_of, self.difference) / self.before.count
        self.streams = streams
        self.counts = bool(np.all(baseline % 1 == 0) and np.all(current % 1 == 0))
        self.deterministic = bool(deterministic)
        # A few steady sites do not overrule a caller who knows of noise.
        replicated = np.mean(self.before.dof > 0) > (0.5 if deterministic is False else 0)
        if replicated and len(set(streams.tolist())) > 1:
            # Counts and rare events often agree by chance, so equal replications do not show that they must.
            coarse = self.counts or mostly_tied(baseline)
            steady = np.all(np.abs(baseline - self.before.mean[self.site_of]) <= floating)
            self.deterministic = bool(steady and (deterministic or not coarse))

    @cached_property
    def refined(self) -> Array:
        """Each row's difference, with the further replications averaged into the current value.

        The gap between a row's current value and their mean is pure noise, so it serves as a control variate.
        Its coefficient is near 0 where shared seeds already cancel the noise, and gives the plain mean where
        they do not.
        """
        counts = np.sum(~np.isnan(self.further), axis=0)
        if not counts.any():
            return self.difference
        noise = np.nansum(self.current - self.further, axis=0) / (counts + 1)
        if not np.ptp(noise):
            return self.difference
        coefficient = np.clip(np.polyfit(noise, self.difference, 1)[0], 0, 1)
        return self.difference - coefficient * noise

    def test(self, alpha: float, rng: np.random.Generator) -> Outcome:
        if not self.difference.any():
            return Outcome(1.0, "equal but for rounding", {})
        if self.deterministic:
            return Outcome(0.0, "any difference in a deterministic model", {})
        draws = draw_count(alpha)
        units = np.unique(self.streams, return_inverse=True)[1]
        units = units * min(_MOST_SWAPS, units.max() + 1) // (units.max() + 1)
        flips = signs(draws, units.max() + 1, rng)
        members = membership(units)
        cells, cell_of = self.sites.cells
        scores = membership(cell_of[self.site_of]).multiply(_signed_ranks(self.difference)[:, None])
        statistics = location_statistics(cells, flips @ (members.T @ scores))
        if len(cells) < len(units):
            statistics["sites"] = np.sum((flips @ (members.T @ scores)) ** 2, axis=1)
        widening = _signed_ranks(np.abs(self.residuals[1]) - np.abs(self.residuals[0]))
        statistics["spread"] = np.abs(flips @ (members.T @ widening))
        outcome = combine(statistics, "swapping each run's two values")
        share = GROSS_SHARE
        gross = self._gross_error_p() / share
        p_value = min(outcome.p_value / (1 - share), gross, 1.0)
        return Outcome(p_value, outcome.method, {**outcome.parts, "gross": gross})

    @cached_property
    def residuals(self) -> Array:
        """(2, rows): each version about a centre that is fitted to both alike, and so survives a swap."""
        middle = self.baseline + self.difference / 2
        groups = Groups.of(middle, self.site_of, len(self.sites))
        centre = groups.mean[self.site_of]
        if np.mean(groups.count[self.site_of] > 1) < 0.5:
            centre = self._from_others(groups.mean)[self.site_of]
        return np.array([middle - self.difference / 2, middle + self.difference / 2]) - centre

    def _from_others(self, values: Array) -> Array:
        """Each site's value as predicted from the other sites."""
        sites = self.sites
        if len(sites) < 3 or not np.ptp(values):
            return np.full(len(sites), values.mean())
        if len(sites) > MOST_POINTS:
            return values[KDTree(sites.points).query(sites.points, k=9)[1][:, 1:]].mean(axis=1)
        model = Kriging(categorical=sites.space.categorical, noise="constant", structure="axes").fit(
            sites.unit, values
        )
        return model.leave_one_out().mean

    def _gross_error_p(self) -> float:
        """Signs cannot show a change at a few rows, however large. The baseline's own scatter can."""
        before = self.before
        if mostly_tied(self.baseline):
            return 1.0
        if before.dof.sum() >= len(self.sites):
            squares, dof = before.squares, before.dof
        elif len(self.sites) >= 3:
            squares, dof = (before.mean - self._from_others(before.mean)) ** 2, np.ones(len(self.sites))
        else:
            return 1.0
        variance = fit_variance(variance_shapes(before.mean, 0.0), squares, dof)
        # A site that stands out in the baseline has noise of its own, whatever the fitted shape says.
        variance = (
            np.maximum(variance, np.maximum(squares / np.maximum(dof, 1), variance.mean())) + self.counts
        )
        scores = np.abs(self.shift) / np.sqrt(2 * variance / before.count + 1e-300)
        return gross_error_p(scores, float(dof.sum()) - 1)

    def spreads(self) -> tuple[float, float]:
        """The sd of a run before and after. Without replications both include the centre's error."""
        if dof := self.before.dof.sum():
            return float(np.sqrt(self.before.squares.sum() / dof)), float(
                np.sqrt(self.after.squares.sum() / dof)
            )
        before, after = self.residuals.std(axis=1)
        return float(before), float(after)


def _signed_ranks(values: Array) -> Array:
    """Bounded scores, so that a few rows with large responses do not drown the rest. Zeros stay zero."""
    scores = np.zeros(len(values))
    moved = values != 0
    scores[moved] = np.sign(values[moved]) * stats.rankdata(np.abs(values[moved])) / moved.sum()
    return scores

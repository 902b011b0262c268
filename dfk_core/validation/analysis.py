"""What one response's data show, before any tolerance is applied: odd rows, the test and the band."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from dfk_core.kriging.kernels import Array
from dfk_core.validation.differences import Differences
from dfk_core.validation.discrepancy.band import Band, krige_band
from dfk_core.validation.discrepancy.exact import censored_bounds, event_bounds
from dfk_core.validation.discrepancy.outliers import find_odd_rows
from dfk_core.validation.errors import censored, sequential
from dfk_core.validation.errors.estimate import FEWEST_REPEATS, STATED_DOF, CellErrors, Errors
from dfk_core.validation.errors.model import ErrorModel
from dfk_core.validation.errors.noise import roughness
from dfk_core.validation.inputs import LEAST_ALPHA
from dfk_core.validation.readings import Readings
from dfk_core.validation.runs import Runs
from dfk_core.validation.significance.choice import Significance
from dfk_core.validation.sites import Sites


class Analysis:
    """Each part is computed when it is first asked for.

    Parameters
    ----------
    alpha, responses
        The level, and how many responses share it. Bonferroni's split holds the chance of a wrong "invalid"
        however they depend on each other. "Valid" needs no split, since each must earn it (Berger 1982).

    Attributes
    ----------
    recorded : Differences
        All the observations.
    odd : OddRows
        Those among them that stand out.
    data, errors : Differences, Errors
        The observations without the outliers, and their errors.
    """

    def __init__(
        self,
        readings: Readings,
        runs: Runs,
        model: ErrorModel,
        deterministic: bool | None = None,
        alpha: float = 0.05,
        responses: int = 1,
        seed: int = 0,
    ) -> None:
        self.alpha, self.responses = alpha, responses
        data = Differences(readings, runs, model, deterministic)
        marked = readings if data.whole else censored.piled_at_limit(readings, data.level[data.site_of])
        self.piled = marked is not readings
        if self.piled:
            data = Differences(marked, runs, model, deterministic)
        self.recorded = data
        self.band_level = self._one_look(alpha)
        errors = Errors(data, self.band_level)
        self.odd = find_odd_rows(data, errors)
        if len(self.odd.outliers):
            kept = np.setdiff1d(np.arange(len(readings)), self.odd.outliers)
            data = Differences(marked.take(kept), runs, model, deterministic)
            errors = Errors(data, self.band_level)
        self.data, self.errors = data, errors
        self.test_level = self._one_look(alpha / responses)
        self.test = Significance(data, errors, self.test_level, seed)

    @cached_property
    def testable(self) -> bool:
        """Whether anything is left to tell the size of the errors, and so whether a model could fail."""
        data = self.data
        if data.exact:
            return True
        if data.units.group_of is not None and data.units.group_count < 2:
            return False
        return bool(self.errors.band_noise.dof) or len(data.sites) > max(1, data.model.fitted)

    @cached_property
    def p_value(self) -> float:
        """The p-value of "no difference", adjusted for the number of responses and for repeated looks."""
        if not self.testable:
            return 1.0
        p_value = self.test.outcome.p_value
        if self.data.model.sequential:
            p_value = sequential.always_valid_p(p_value, self.recorded.units.group_count)
        return min(1.0, p_value * self.responses)

    @property
    def rejected(self) -> bool:
        return self.p_value <= self.alpha

    @cached_property
    def _pooling(self) -> tuple[Sites, NDArray[np.intp]]:
        # The band's cells follow the data, lest they average a fault away. The test's must not.
        sd = np.sqrt(self.errors.band_noise.difference + self.errors.known_variance)
        return self.data.sites.pooled(self.data.difference / sd)

    @property
    def cells(self) -> Sites:
        """The sites, or where they are many, the cells that stand for them."""
        return self._pooling[0]

    @property
    def cell_of(self) -> NDArray[np.intp]:
        return self._pooling[1]

    @property
    def points(self) -> Sites:
        """Where the band is: the cells, then points between them."""
        return self.cells.region[0]

    def interpolate(self, values: Array) -> Array:
        """A quantity known at the sites, at the band's points."""
        return self.cells.region[1] @ (np.bincount(self.cell_of, values) / np.bincount(self.cell_of))

    @cached_property
    def cell_errors(self) -> CellErrors:
        pooled = self.test.pooled(self.errors.band_noise, self.cell_of)
        # Sites that are pooled into one cell serve as repeats.
        repeats = min((len(self.data.sites) - len(self.cells)) / 2, STATED_DOF)
        return replace(pooled, dof=max(pooled.dof, repeats))

    @cached_property
    def band(self) -> Band | None:
        """The simultaneous band on the discrepancy, or None if the model cannot be tested."""
        data = self.data
        if not self.testable:
            return None
        if data.exact:
            rounding = data.rounding * data.difference.any()
            return Band.between(self.interpolate(data.difference), self.interpolate(rounding))
        # Differences that agree to the last step of a coarse gauge do not show that the gauge is finer.
        least_scale = float(self.errors.rounding_columns.shape[1] > 0)
        band = krige_band(
            self.cells,
            self.cell_errors,
            self.band_level,
            self.responses,
            self._rough,
            data.model.fitted,
            least_scale,
        )
        shift = self.interpolate(self.errors.skew_shift)
        band = band.reaching(band.lower + shift, band.upper + shift)
        if data.events:
            band = self._with_exact_intervals(band)
        return self._with_censoring(band) if data.readings.sides.any() else band

    @cached_property
    def pinned(self) -> NDArray[np.bool_]:
        """Points where model and system are both exactly zero, as at the origin of a standard curve.

        They agree, though no band could fit inside a percentage of zero; nor could one right beside them.
        """
        data = self.data
        zero = (data.level == 0) & (data.measured.mean == 0) & (data.measured.squares == 0)
        whole_cells = np.bincount(self.cell_of, ~zero) == 0
        return (self.cells.region[1] @ whole_cells > 0) & (not data.events)

    @cached_property
    def run_variance(self) -> Array:
        """By site, the part of the difference's variance that more runs would remove."""
        simulated, single = self.data.simulated, self.errors.band_noise.single
        of_one_run = single * (simulated.noisy is not False)
        if simulated.run_variance is not None:
            of_one_run = simulated.run_variance
        return of_one_run * simulated.per_run + simulated.emulation_variance

    @cached_property
    def censoring_reach(self) -> Array:
        """By cell, how large a difference its censored readings leave open. It is 0 if it has none."""
        reach = np.zeros(len(self.cells))
        np.fmax.at(reach, self.cell_of, np.abs(censored_bounds(self.data)).max(axis=0))
        return reach

    @cached_property
    def detectable_bias(self) -> float | None:
        """The mean size of a bias, in step with the noise, that the test finds four times in five."""
        data, errors = self.data, self.errors
        if data.exact:
            return float(data.rounding.max())
        if not self.testable:
            return None
        noise = errors.null_noise if errors.null_noise.dof and not data.units.crossed else errors.band_noise
        pooled = self.test.pooled(noise)
        correlated = np.zeros((len(pooled.sd),) * 2) if pooled.correlated is None else pooled.correlated
        weights = (pooled.variance + correlated.diagonal()) ** -0.5
        weights /= weights.sum()
        variance = weights**2 @ pooled.variance + weights @ correlated @ weights
        variance += np.sum((weights @ pooled.common) ** 2)
        dof = noise.dof + len(data.sites) - 1
        # About half of the level goes to the statistics that a constant bias moves.
        multiple = stdtrit(dof, 1 - self.test_level / 4) + stdtrit(dof, 0.8)
        return float(multiple * np.sqrt(variance) * np.mean(weights) * np.mean(1 / weights))

    @property
    def _rough(self) -> bool:
        """Whether the band must allow for a discrepancy that changes from each cell to the next.

        It can be told from noise of known size. Where only the pooling of sites tells that size, it is
        allowed for if some cell stands out, or else the band would grow wider as the sites grew past 256.
        """
        errors = self.cell_errors
        if self.errors.band_noise.dof >= FEWEST_REPEATS:
            return True
        if errors.dof < FEWEST_REPEATS:
            return False
        largest_step = np.sqrt(roughness(self.cells, errors.difference, errors.variance).max())
        return bool(largest_step > -stdtrit(errors.dof, self.band_level / 2 / len(self.cells)))

    def _one_look(self, alpha: float) -> float:
        """The level at which to judge the data as they stand."""
        if not self.recorded.model.sequential:
            return alpha
        return max(sequential.level_of_one_look(alpha, self.recorded.units.group_count), LEAST_ALPHA)

    def _with_exact_intervals(self, band: Band) -> Band:
        data, errors = self.data, self.errors
        lower, upper = (self.interpolate(end) for end in event_bounds(data, errors, self.band_level))
        pooled = self.cell_errors
        other_errors = pooled.correlated is not None or pooled.common.shape[1] or data.model.fitted
        if errors.windows.max() + 1 < len(data.sites) or other_errors:
            # A window's mean says nothing of the differences inside it, which the kriged band follows.
            return band.reaching(lower, upper)
        return replace(band, estimate=self.interpolate(data.difference), lower=lower, upper=upper)

    def _with_censoring(self, band: Band) -> Band:
        least, greatest = censored_bounds(self.data)
        lower, upper = band.lower.copy(), band.upper.copy()
        np.fmin.at(lower, self.cell_of, least)
        np.fmax.at(upper, self.cell_of, greatest)
        return band.reaching(lower, upper)

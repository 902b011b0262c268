"""The error model with its sizes filled in: what was declared, and what the data show of the rest."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, ndtri

from dfk_core.groups import Groups
from dfk_core.kriging.kernels import Array
from dfk_core.validation.differences import Differences
from dfk_core.validation.errors import discrete, noise
from dfk_core.validation.errors.groups import Intercepts
from dfk_core.validation.errors.model import Covariance
from dfk_core.validation.errors.rounding import sawtooth
from dfk_core.validation.errors.settings import setting_effects
from dfk_core.validation.sites import Index

# A stated sd is trusted to about a tenth, which is what this many degrees of freedom give.
STATED_DOF = 50.0
# The system may be noisier or quieter than its simulator, so the band leans on that noise only lightly.
BORROWED_DOF = 4.0
# Repeats with fewer degrees of freedom than this say too little of the noise to be relied on alone.
FEWEST_REPEATS = 3
# With fewer sites than this, the differences cannot show the noise of a simulator that may have none.
_FEWEST_SITES = 5
# Scatter beyond this multiple of the runs' variance is taken to be measurement noise.
_FAR_MORE = 3.0


@dataclass(frozen=True)
class Noise:
    """By site, the variance of a `single` observation and of the mean `difference`.

    `dof` is their degrees of freedom, or 0 if they come from the differences alone.
    """

    single: Array
    difference: Array
    dof: float


@dataclass(frozen=True)
class CellErrors:
    """The mean difference in each cell of sites, and the parts of its error.

    Attributes
    ----------
    difference, variance, sd : (cells,) arrays
        The mean difference, the variance of its noise, and the sd of one observation.
    dof : float
        The noise's degrees of freedom.
    known : (cells, cells) array or None
        The covariance that kriging the runs and the settings' scatter add.
    shared : (cells, k) array
        One sd of each error that some cells share, and that averages away: groups, and rounding.
    common : (cells, k) array
        One sd of each error that all cells share, and that never averages away.
    """

    difference: Array
    variance: Array
    sd: Array
    dof: float
    known: Array | None
    shared: Array
    common: Array

    @cached_property
    def correlated(self) -> Array | None:
        """The covariance of all that is neither noise nor common, if there is any."""
        if not self.shared.shape[1]:
            return self.known
        return self.shared @ self.shared.T + (0.0 if self.known is None else self.known)


class Errors:
    """The errors of one response's differences. `alpha` sets the allowance for having few groups."""

    def __init__(self, data: Differences, alpha: float) -> None:
        self._data, self._simulated, self._alpha = data, data.simulated, alpha
        self._floor = data.rounding**2 / 3 + 1e-200

    @cached_property
    def expected(self) -> Noise | None:
        """The noise that a right model implies, where the simulator or the caller says how large it is."""
        data, simulated = self._data, self._simulated
        if data.units.group_of is not None:
            return None
        if simulated.run_variance is not None:
            return self._noise(simulated.run_variance + self._stated, min(simulated.run_dof, STATED_DOF))
        few = simulated.noisy is None and len(data.sites) < _FEWEST_SITES
        stated = data.model.noise_sd is not None and (simulated.noisy is False or few)
        # Equal repeats at a lone site show that the noise is less than the gauge's step.
        steady = len(data.sites) == 1 < len(data.readings) and not (
            data.measured.dof.any() or simulated.noisy
        )
        if stated or steady:
            single = self._stated + self._floor
            return Noise(single, single / data.measured.count, STATED_DOF)
        return None

    @cached_property
    def scatter(self) -> tuple[float, float] | None:
        """The observations' variance over the expected one, and its degrees of freedom.

        It comes from repeats or from steps between neighbours, so a smooth discrepancy adds nothing to it.
        """
        data = self._data
        if self.expected is None:
            return None
        if (dof := data.measured.dof.sum()) >= min(FEWEST_REPEATS, len(data.sites)):
            return float(np.sum(data.measured.squares / self.expected.single) / dof), float(dof)
        if len(data.sites) < 2:
            return None
        variance = self.expected.difference + self.known_variance
        return float(noise.roughness(data.sites, data.difference, variance).mean()), len(data.sites) / 2

    @cached_property
    def understated(self) -> bool:
        """Whether repeated measurements refute the stated noise, which is no fault of the model."""
        measured = self._data.measured
        dof = measured.dof.sum()
        if self.expected is None or self._simulated.run_variance is not None or not dof:
            return False
        squares = np.sum(measured.squares / self.expected.single)
        # The margin is what a stated sd is trusted to; the level is strict, as the test has the same data.
        return bool(squares > 1.3 * dof and chdtrc(dof, squares) < 0.01)

    @cached_property
    def null_noise(self) -> Noise:
        """The noise for the test. Its shape depends on the differences' sizes and never on their signs."""
        data = self._data
        if self.expected is not None and not self.understated:
            return self.expected
        squares = data.measured.squares + data.difference**2 / self._share
        single = noise.fit_variance(self._shapes, squares, data.measured.dof + 1)
        if self.known is not None and single.all():
            single *= max(1 - np.mean(self.known_variance / single), 0.05)
        return self._scaled_by_repeats(single, data.measured)

    @cached_property
    def band_noise(self) -> Noise:
        """The noise for the band, which must not assume that the model is right."""
        data = self._data
        if data.events:
            return self._noise(self._event_variance(data.events), STATED_DOF)
        if self._intercepts is not None:
            within = self._intercepts.removed()
            found = self._from_scatter(within, within.mean)
            # The groups' means were taken from the same repeats.
            return replace(found, dof=max(found.dof - (data.units.group_count - 1), min(found.dof, 1)))
        if self.expected is not None and not self.understated:
            if self._simulated.run_variance is None:
                return self.expected
            repeats = data.measured.dof.sum()
            if self.scatter is None or self.scatter[0] < _FAR_MORE:
                single, dof = self.expected.single, BORROWED_DOF + repeats
                return self._noise(
                    single * (BORROWED_DOF + np.sum(data.measured.squares / single)) / dof, dof
                )
            if data.model.noise_sd is not None and repeats < FEWEST_REPEATS:
                return self.expected
        return self._from_scatter(data.measured, data.difference)

    @cached_property
    def setting_effects(self) -> Array | None:
        data = self._data
        return (
            setting_effects(data.sites, data.runs, data.model.setting_sd) if data.model.setting_sd else None
        )

    @cached_property
    def declared(self) -> Covariance:
        """The covariance of the declared errors other than noise, by site."""
        data = self._data
        return data.model.covariance(data.level, noise_variance=0.0, setting_effects=self.setting_effects)

    @cached_property
    def known(self) -> sparse.csr_array | None:
        """The covariance that kriging the runs and the settings' scatter add to the sites' differences."""
        emulation = self._simulated.emulation
        if self.setting_effects is None:
            return emulation
        settings = sparse.diags_array(self.declared.independent, format="csr")
        return settings if emulation is None else settings + emulation

    @cached_property
    def known_variance(self) -> Array:
        return np.zeros(len(self._data.sites)) if self.known is None else self.known.diagonal()

    @cached_property
    def group_columns(self) -> sparse.csr_array:
        """(sites, k): the errors of groups that span several sites."""
        if self._intercepts is None:
            return sparse.csr_array((len(self._data.sites), 0))
        return self._intercepts.columns(self.band_noise.single, self._alpha)

    @cached_property
    def rounding_columns(self) -> Array:
        """(sites, k): the part of a coarse gauge's error that the noise does not scramble."""
        data = self._data
        if not data.step:
            return np.empty((len(data.sites), 0))
        return sawtooth(data.level, data.step, self.band_noise.single)

    @cached_property
    def skew_shift(self) -> Array:
        """By site, how far skewed noise moves an interval for the mean (Johnson 1978).

        A sample that lacks the long tail's rare values has both a wrong mean and a small sd, so the true
        mean may lie further out on that side. A skewness within one standard error of zero is ignored.
        """
        data, sd = self._data, np.sqrt(self.band_noise.single)
        scores = (data.units.values - data.level[data.units.site_of]) / sd[data.units.site_of]
        count, centred = len(scores), scores - scores.mean()
        if data.events or not centred.any():
            return 0 * sd
        centred = centred / np.abs(centred).max()
        skewness = np.mean(centred**3) / np.mean(centred**2) ** 1.5
        if skewness**2 * count < 6 * (count - 2) * count / ((count + 1) * (count + 3)):
            return 0 * sd
        return sd * skewness * (2 * ndtri(self._alpha / 4) ** 2 + 1) / (6 * count)

    @cached_property
    def windows(self) -> Index:
        """For events, the window in which each site's outcomes are pooled."""
        return discrete.windows(self._data.sites, self._data.measured.count)

    @cached_property
    def dispersion(self) -> float:
        """For counts, their variance over Poisson's."""
        data, run_variance = self._data, self._simulated.run_variance
        assert data.events
        own = discrete.dispersion(data.events, data.observed, self.windows[data.site_of])
        if data.events == "binary" or run_variance is None or not data.level.any():
            return own
        return max(own, float(run_variance.sum() / data.level.sum()))

    def pooled(self, by_site: Noise, cell_of: Index) -> CellErrors:
        """The differences and their errors, averaged within the cells that `cell_of` gives for each site."""
        sizes = np.bincount(cell_of)
        shared = self.rounding_columns
        known = None
        common = self.declared.shared
        if self.known is not None or self._intercepts is not None or shared.shape[1] or common.shape[1]:
            mean = sparse.csr_array((1 / sizes[cell_of], (cell_of, np.arange(len(cell_of)))))
            known = None if self.known is None else (mean @ self.known @ mean.T).toarray()
            shared = np.hstack([mean @ shared, (mean @ self.group_columns).toarray()])
            common = mean @ common
        return CellErrors(
            difference=np.bincount(cell_of, self._data.difference) / sizes,
            variance=np.bincount(cell_of, by_site.difference) / sizes**2,
            sd=np.bincount(cell_of, np.sqrt(by_site.single)) / sizes,
            dof=by_site.dof,
            known=known,
            shared=shared[: len(sizes)],
            common=common[: len(sizes)],
        )

    @cached_property
    def _stated(self) -> Array:
        data = self._data
        return 0 * data.level if data.model.noise_sd is None else data.model.noise_sd.at(data.level) ** 2

    @cached_property
    def _intercepts(self) -> Intercepts | None:
        data = self._data
        if not data.units.crossed or data.units.group_count < 2:
            return None
        rough = self._from_scatter(data.measured, data.difference)
        return Intercepts(data.units, data.level, np.sqrt(rough.single))

    @cached_property
    def _share(self) -> Array:
        """A difference's variance over one observation's, if the simulator is as noisy as the system."""
        return 1 / self._data.measured.count + (self._simulated.noisy is not False) * self._simulated.per_run

    @cached_property
    def _shapes(self) -> Array:
        data, simulated = self._data, self._simulated
        level, size = data.level, np.abs(data.difference)
        maybe_noisy = simulated.noisy is not False
        if maybe_noisy and simulated.run_variance is None and simulated.emulation is None:
            # Weights that follow a run's own noise would bias the weighted mean of the differences. The
            # mean of both sides is free of that, and the neighbours' level is too where the noise is large.
            level = level + data.difference / (1 + simulated.run_count / data.measured.count)
            relative = np.median(size / np.maximum(np.abs(level), 1e-200))
            if simulated.noisy is None and len(level) > 1 and relative * np.sqrt(len(level)) > 0.4:
                level = level[data.sites.neighbours].mean(axis=1)
        return noise.variance_shapes(level, 3 * float(np.median(size)) * maybe_noisy)

    def _event_variance(self, kind: discrete.Events) -> Array:
        """The larger of the variances that the model's mean and the observed one imply."""
        measured, windows = self._data.measured, self.windows
        # Jeffreys's half event keeps the variance above zero where nothing happened.
        seen = (np.bincount(windows, measured.mean * measured.count) + 0.5) / (
            np.bincount(windows, measured.count) + 1
        )
        larger = np.maximum(discrete.variance(kind, seen)[windows], discrete.variance(kind, self._data.level))
        return self.dispersion * larger

    def _from_scatter(self, measured: Groups, difference: Array) -> Noise:
        """The noise that repeats show, or where they are few, the steps between neighbouring sites."""
        data = self._data
        if measured.dof.sum() >= len(data.sites):
            single = noise.fit_variance(self._shapes, measured.squares, measured.dof)
        elif len(data.sites) > 1:
            single = noise.variance_from_steps(data.sites, self._shapes, difference, self._share, measured)
        else:
            single = difference**2
        return self._scaled_by_repeats(single, measured)

    def _scaled_by_repeats(self, single: Array, measured: Groups) -> Noise:
        dof = float(measured.dof.sum())
        if dof:
            single = np.maximum(single, self._floor)
            single = single * np.sum(measured.squares / single) / dof
        if self._data.units.group_of is not None:
            single = np.maximum(single, self._stated / self._data.units.rows.mean())
        return self._noise(single, dof)

    def _noise(self, single: Array, dof: float) -> Noise:
        single, simulated = np.maximum(single, self._floor), self._simulated
        if simulated.run_variance is None:
            return Noise(single, single * self._share, dof)
        return Noise(
            single, single / self._data.measured.count + simulated.run_variance * simulated.per_run, dof
        )

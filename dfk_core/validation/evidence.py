"""Observed minus simulated at each site, and what is known of the noise in those differences."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from dfk_core.amounts import Amount
from dfk_core.groups import Groups
from dfk_core.kriging.kernels import Array
from dfk_core.validation.errors import noise as estimate
from dfk_core.validation.errors.rounding import floating_error, printing_error
from dfk_core.validation.runs import Runs
from dfk_core.validation.sites import Sites

# A stated sd is trusted to about a tenth, which is what this many degrees of freedom give.
_STATED_DOF = 50.0
# The system may be noisier or quieter than its simulator, so the band leans on that noise only lightly.
_BORROWED_DOF = 4.0
# Kriging through exact runs has errors that are systematic and have heavy tails. Its variances, though
# calibrated for 95% intervals at single points, are then too small for a test on all points at once.
_INTERPOLATING_MARGIN = 9.0


@dataclass(frozen=True)
class Noise:
    """By site, the variance of a `single` observation and of the mean `difference`; their `dof` is 0
    when they come from the differences alone."""

    single: Array
    difference: Array
    dof: float


class Evidence:
    """`level` is the simulator's mean at each site, and `run_variance` that of one run, if known.

    `emulation` is the covariance of the error in `level` where that is kriged. `linked` holds the
    replications (sites, n) if they depend on each other from site to site.
    """

    def __init__(
        self, rows: Sites, observed: Array, runs: Runs, stated: Amount | None, deterministic: bool | None
    ) -> None:
        self.sites, self.site_of = rows.distinct
        self.observed, self.runs, self.stated = observed, runs, stated
        self.measured = Groups.of(observed, self.site_of, len(self.sites))
        if not self.measured.squares.any():
            # Repeats that agree to the last digit are copies, or too coarse to show their noise.
            self.measured = Groups(np.ones(len(self.sites)), self.measured.mean, self.measured.squares)
        self.counts = bool(np.all(observed % 1 == 0) and np.all(runs.values % 1 == 0))
        self.point = runs.find(self.sites)
        self.matched = self.point >= 0
        self.run_count = runs.groups.count[self.point] * self.matched
        self.level = runs.groups.mean[self.point]
        self.emulation: sparse.csr_array | None = None
        self.run_variance: Array | None = None
        self.run_dof = 0.0
        self.linked: Array | None = None
        self._read_simulator(deterministic)

        self.difference = self.measured.mean - self.level
        floating = floating_error(np.maximum(np.abs(self.level), np.abs(self.measured.mean)))
        self.difference[np.abs(self.difference) <= floating] = 0.0
        self.rounding = floating + np.minimum(printing_error(self.level), 5e-4 * np.abs(self.level))
        printed = np.zeros(len(self.sites))
        printed[self.site_of] = printing_error(observed)
        self.rounding += printed
        self._floor = self.rounding**2 / 3 + 1e-200
        off = np.abs(observed - self.level[self.site_of]) > self.rounding[self.site_of]
        self.exact = not (self.noisy or off.any() or (stated and stated.value) or self.measured.dof.any())

    def _read_simulator(self, deterministic: bool | None) -> None:
        runs, points = self.runs, self.point[self.matched]
        # What replications show outranks what the caller believes.
        self.noisy = runs.noisy(points if self.matched.all() else np.arange(len(runs.points)))
        if self.noisy is None and deterministic is not None:
            self.noisy = not deterministic
        if not self.matched.all():
            absent = np.flatnonzero(~self.matched)
            kriged = runs.krige(self.sites.take(absent), bool(self.noisy))
            self.level[absent] = kriged.mean
            place = sparse.eye_array(len(self.sites), format="csr")[absent]
            smoothing = kriged.noise.mean() > kriged.covariance.diagonal().mean()
            covariance = kriged.covariance * (1.0 if smoothing else _INTERPOLATING_MARGIN)
            if self.noisy is False or (self.noisy is None and self.stated is not None):
                # What kriging took for noise is then detail that it cannot resolve.
                covariance = covariance + sparse.diags_array(kriged.noise)
            self.emulation = place.T @ covariance @ place
            if self.noisy and kriged.noise.any():
                self.run_variance = np.full(len(self.sites), kriged.noise.mean())
                self.run_variance[absent] = kriged.noise
                self.run_dof = min(len(runs.values) / 2, 20.0)
        if self.noisy and runs.noisy(points):
            # A count that never moved in a site's runs still can: allow it half an event.
            squares = np.maximum(runs.groups.squares[self.point], 0.5 * self.counts) * (self.run_count > 1)
            replicated = Groups(self.run_count, self.level, squares)
            if replicated.dof.sum() >= self.run_dof:
                self.run_variance = estimate.moderated_variance(self.level, replicated)
                self.run_dof = float(replicated.dof.sum())
            self.linked = runs.linked(points) if self.matched.all() else None
            if self.linked is not None:
                # Every site then tells the same story about the noise.
                self.run_dof = self.linked.shape[1] - 1.0
        if self.noisy is None and (self.stated is not None or self.measured.dof.any()):
            self._rule_out_noise()

    def _rule_out_noise(self) -> None:
        """Take the simulator as deterministic if its runs are far smoother than the measurements."""
        if self.stated is not None:
            scatter = float(np.mean(self.stated.at(self.level) ** 2))
        else:
            scatter = self.measured.squares.sum() / self.measured.dof.sum()
        if self.runs.noise_bound(self.sites) <= 0.1 * scatter / self.measured.count.mean():
            self.noisy = False

    @cached_property
    def expected(self) -> Noise | None:
        """The noise that a right model implies, where the simulator or the caller says how large it is."""
        stated = 0.0 if self.stated is None else self.stated.at(self.level) ** 2
        if self.run_variance is not None:
            return self._noise(self.run_variance + stated, min(self.run_dof, _STATED_DOF))
        # Too few sites to estimate the noise of a simulator that may have none: go by what was stated.
        few = self.noisy is None and len(self.sites) < 5
        if self.stated is not None and (self.noisy is False or few):
            single = stated + self._floor
            return Noise(single, single / self.measured.count, _STATED_DOF)
        return None

    @cached_property
    def scatter(self) -> tuple[float, float] | None:
        """The observations' variance over the expected one, and its degrees of freedom."""
        if self.expected is None:
            return None
        if (dof := self.measured.dof.sum()) >= min(3, len(self.sites)):
            return float(np.sum(self.measured.squares / self.expected.single) / dof), float(dof)
        if len(self.sites) < 2:
            return None
        variance = self.expected.difference + self.emulation_variance
        return float(estimate.roughness(self.sites, self.difference, variance).mean()), len(self.sites) / 2

    @cached_property
    def understated(self) -> bool:
        """Whether repeated measurements refute the stated noise, which is no fault of the model."""
        dof = self.measured.dof.sum()
        if self.expected is None or self.run_variance is not None or not dof:
            return False
        squares = np.sum(self.measured.squares / self.expected.single)
        return bool(squares > 1.3 * dof and chdtrc(dof, squares) < 0.01)

    @cached_property
    def null_noise(self) -> Noise:
        """The noise for the test. Its shape depends on the differences' sizes and never on their signs."""
        if self.expected is not None and not self.understated:
            return self.expected
        squares = self.measured.squares + self.difference**2 / self._share
        single = estimate.fit_variance(self._shapes, squares, self.measured.dof + 1)
        if self.emulation is not None and single.all():
            single *= max(1 - np.mean(self.emulation_variance / single), 0.05)
        return self._scaled_by_repeats(single)

    @cached_property
    def band_noise(self) -> Noise:
        """The noise for the band, which must not assume that the model is right."""
        repeats = self.measured.dof.sum()
        if self.expected is not None and not self.understated:
            if self.run_variance is None:
                return self.expected
            if self.scatter is None or self.scatter[0] < 3:
                single = self.expected.single
                ratio = (_BORROWED_DOF + np.sum(self.measured.squares / single)) / (_BORROWED_DOF + repeats)
                return self._noise(single * ratio, _BORROWED_DOF + repeats)
            # Far more scatter than the runs have is measurement noise, unless that has been stated.
            if self.stated is not None and repeats < 3:
                return self.expected
        if repeats >= len(self.sites):
            single = estimate.fit_variance(self._shapes, self.measured.squares, self.measured.dof)
        elif len(self.sites) > 1:
            single = estimate.variance_from_steps(
                self.sites, self._shapes, self.difference, self._share, self.measured
            )
        else:
            single = self.difference**2
        return self._scaled_by_repeats(single)

    @cached_property
    def emulation_variance(self) -> Array:
        return np.zeros(len(self.sites)) if self.emulation is None else self.emulation.diagonal()

    @cached_property
    def _per_run(self) -> Array:
        return self.matched / np.maximum(self.run_count, 1)

    @cached_property
    def _share(self) -> Array:
        """A difference's variance over one observation's, if the simulator is as noisy as the system."""
        return 1 / self.measured.count + (self.noisy is not False) * self._per_run

    @cached_property
    def _shapes(self) -> Array:
        # Weights that follow a value's own noise would bias the weighted mean of the differences.
        level, size = self.level, np.abs(self.difference)
        if self.noisy is not False and self.run_variance is None and self.emulation is None:
            level = level + self.difference / (1 + self.run_count / self.measured.count)
            relative = np.median(size / np.maximum(np.abs(level), 1e-200))
            if self.noisy is None and len(level) > 1 and relative * np.sqrt(len(level)) > 0.4:
                level = level[self.sites.neighbours].mean(axis=1)
        return estimate.variance_shapes(level, 3 * float(np.median(size)) * (self.noisy is not False))

    def _scaled_by_repeats(self, single: Array) -> Noise:
        dof = float(self.measured.dof.sum())
        if dof:
            single = single * np.sum(self.measured.squares / single) / dof
        return self._noise(single, dof)

    def _noise(self, single: Array, dof: float) -> Noise:
        single = np.maximum(single, self._floor)
        if self.run_variance is None:
            return Noise(single, single * self._share, dof)
        return Noise(single, single / self.measured.count + self.run_variance * self._per_run, dof)

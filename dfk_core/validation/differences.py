"""Observed minus simulated at each site."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dfk_core.groups import Groups
from dfk_core.kriging.kernels import Array
from dfk_core.validation.errors import censored, discrete
from dfk_core.validation.errors.groups import Units
from dfk_core.validation.errors.model import ErrorModel
from dfk_core.validation.errors.rounding import floating_error, gauge_step, printing_error
from dfk_core.validation.prediction import Prediction
from dfk_core.validation.readings import Readings
from dfk_core.validation.runs import Runs

# A simulated value's short digits excuse at most this share of it, since 0.5 may well be exact.
_MOST_PRINTING = 5e-4
# A simulator counts as deterministic if its variance is shown to be under this share of the measurements'.
_NEGLIGIBLE = 0.1


class Differences:
    """One response's observations, set against the simulator's prediction at their sites.

    Attributes
    ----------
    sites, site_of
        The distinct sites, and the site of each row.
    observed : (rows,) array
        The readings, with a value imputed for each censored one.
    units : Units
        The rows, averaged where they share both a group and a site.
    measured : Groups
        The units, folded by site.
    difference : (sites,) array
        The measured mean minus the simulated one.
    events : {"binary", "count"} or None
        Whether the observations are pass/fail outcomes or counts of rare events.
    step : float
        The step in which the gauge reads, or 0.
    rounding : (sites,) array
        The largest difference that rounding alone could make.
    """

    def __init__(self, readings: Readings, runs: Runs, model: ErrorModel, deterministic: bool | None) -> None:
        self.readings, self.runs, self.model = readings, runs, model
        self.sites, self.site_of = readings.rows.distinct
        self.whole = bool(np.all(readings.values % 1 == 0) and np.all(runs.values % 1 == 0))
        self.simulated = Prediction(self.sites, runs, deterministic, model.noise_sd is not None, self.whole)
        self.level = self.simulated.level
        self.events = discrete.kind_of(readings, runs.values, model)
        self.observed = censored.impute(readings, self.site_of, self.simulated, runs, model.noise_sd)
        self.units = Units.of(self.observed, self.site_of, readings.groups)
        self.measured = Groups.of(self.units.values, self.units.site_of, len(self.sites))
        if not self.measured.squares.any() and not self.events:
            # Repeats that agree to the last digit are copies, or too coarse to show their noise.
            self.measured = Groups(np.ones(len(self.sites)), self.measured.mean, self.measured.squares)
        if self.simulated.noisy is None and self._runs_are_smooth():
            self.simulated.noisy = False

        self.difference = self.measured.mean - self.level
        floating = floating_error(np.maximum(np.abs(self.level), np.abs(self.measured.mean)))
        self.difference[np.abs(self.difference) <= floating] = 0.0
        read = readings.sides == 0
        self.step = 0.0
        if not (self.events or self.whole):
            self.step = gauge_step(readings.values[read], self.level[self.site_of[read]])
        printed = np.zeros(len(self.sites))
        printed[self.site_of] = np.maximum(printing_error(readings.values), self.step / 2)
        simulated = np.minimum(printing_error(self.level), _MOST_PRINTING * np.abs(self.level))
        self.rounding = floating + printed + simulated

    @cached_property
    def nearest(self) -> Array:
        """The readings, with each censored one at the value nearest to the model's that it allows."""
        values, level = self.readings.values, self.level[self.site_of]
        return np.where((values - level) * self.readings.sides < 0, level, values)

    @cached_property
    def gaps(self) -> Array:
        """Each row's difference from the model, as far as it was really seen."""
        return self.nearest - self.level[self.site_of]

    @cached_property
    def exact(self) -> bool:
        """Whether the model matches every observation to within rounding, and no other error is in play."""
        model = self.model
        sizes = (model.noise_sd, model.systematic_sd, model.numerical_sd, *model.setting_sd.values())
        if any(size and size.value for size in sizes) or model.fitted or self.readings.sides.any():
            return False
        if self.simulated.noisy or self.events or self.measured.dof.any() or len(self.readings) < 2:
            return False
        return bool(np.all(np.abs(self.gaps) <= self.rounding[self.site_of]))

    def _runs_are_smooth(self) -> bool:
        """Whether single runs are so much smoother than the measurements that they can have no noise."""
        measured = self.measured
        if self.events:
            return bool(np.any(self.runs.values % 1))
        if self.model.noise_sd is not None:
            scatter = float(np.mean(self.model.noise_sd.at(self.level) ** 2))
        elif measured.dof.any():
            scatter = measured.squares.sum() / measured.dof.sum()
        else:
            return False
        return bool(self.runs.noise_bound(self.sites) <= _NEGLIGIBLE * scatter / measured.count.mean())

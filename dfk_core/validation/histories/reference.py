"""What the simulator says at one measured site: from one run, from several, or from runs elsewhere."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from dfk_core.amounts import Amount
from dfk_core.curves.curve import Array, Curve, bracket
from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.validation.histories.tables import Series, Site
from dfk_core.words import column_key

if TYPE_CHECKING:
    from dfk_core.validation.histories.emulation import Emulation

# A setting matches a run's if they agree to five digits, as a spreadsheet prints them.
SAME_SETTING = 1e-5


@dataclass(frozen=True)
class Reference:
    """The simulated curve at a site.

    Attributes
    ----------
    mean : Curve
        The run, the mean of the runs, or the emulator's prediction.
    runs : int
        How many runs were made at the site. With none, the curve is emulated.
    scatter : ndarray, shape (len(mean), k), or None
        For a noisy model, a factor of the runs' covariance: `scatter @ scatter.T`.
    error : ndarray, shape (len(mean), k), or None
        Such a factor of the covariance of the emulator's error.
    setting_effects : ndarray, shape (len(mean), k), or None
        How far the curve moves when each uncertain setting is off by one sd.
    noisy : bool
        Whether the runs show that the model has noise of its own.
    """

    mean: Curve
    runs: int
    scatter: Array | None = None
    error: Array | None = None
    setting_effects: Array | None = None
    noisy: bool = False

    def read(self, columns: Array | None, at: Array) -> Array:
        """`scatter` or `error` at other positions, with no columns if there is none."""
        if columns is None:
            return np.empty((len(at), 0))
        below, above, share = bracket(self.mean.index, at)
        return np.asarray(columns[below] + share[:, None] * (columns[above] - columns[below]))


class Simulations:
    """One response's runs, by site.

    Parameters
    ----------
    runs : list of Series
        The successful runs.
    factors : sequence of str
        The names of a site's values.
    failed : list of tuple
        Sites at which a run failed. Nothing is emulated there.
    setting_sd : dict
        The sd of each uncertain setting. That of the index is an error of the clock.
    space, seed
        For the emulator.
    """

    def __init__(
        self,
        runs: list[Series],
        factors: Sequence[str],
        *,
        failed: Sequence[Site] = (),
        setting_sd: Mapping[str, Amount] | None = None,
        space: FactorSpace | None = None,
        seed: int = 0,
    ) -> None:
        self._runs = runs
        self._factors = list(factors)
        self._failed = failed
        self._setting_sd = setting_sd or {}
        self._space = space
        self._seed = seed
        self._by_site: dict[Site, list[Curve]] = {}
        for run in runs:
            self._by_site.setdefault(run.site, []).append(run.curve)

    def at(self, site: Site, measured: Array) -> Reference | None:
        """The reference at a site that was measured at these positions, or None if the runs give none."""
        reference = self._from_runs(site, measured) or self._from_elsewhere(site, measured)
        if reference is None or not self._setting_sd:
            return reference
        effects = [self._setting_effect(site, name, reference.mean) for name in self._setting_sd]
        return replace(reference, setting_effects=np.column_stack(effects))

    @cached_property
    def _emulation(self) -> Emulation:
        # Kriging takes a while to load, and most comparisons have a run at every site.
        from dfk_core.validation.histories.emulation import Emulation

        return Emulation(self._runs, self._factors, self._space, self._seed)

    def _from_runs(self, site: Site, measured: Array) -> Reference | None:
        curves = self._by_site.get(site) or next(
            (curves for known, curves in self._by_site.items() if same_site(site, known)), None
        )
        if curves is None:
            return None
        if all(curve == curves[0] for curve in curves[1:]):
            return Reference(curves[0], len(curves))
        return _ensemble(curves, measured)

    def _from_elsewhere(self, site: Site, measured: Array) -> Reference | None:
        if any(same_site(site, failed) for failed in self._failed) or not self._emulation.reaches(site):
            return None
        grid = self._emulation.grid(site, measured)
        error = self._emulation.error(site, grid)
        return Reference(self._emulation.curve(site, grid), 0, error=error, noisy=self._emulation.noisy())

    def _setting_effect(self, site: Site, name: str, mean: Curve) -> Array:
        """How far the curve moves when one setting is off by its sd, by a central difference."""
        sd = self._setting_sd[name]
        if name not in self._factors:
            shift = sd.at(mean.index)
            later, earlier = (np.interp(mean.index + s, mean.index, mean.values) for s in (shift, -shift))
            return np.asarray((later - earlier) / 2)
        place = self._factors.index(name)
        if isinstance(site[place], str | bool) or len({run.site[place] for run in self._runs}) < 2:
            raise InputError(
                f"The setting sd of '{name}' needs runs at several numerical values of '{name}'."
            )
        if not self._emulation.reaches(site):
            raise InputError(f"The setting sd of '{name}' needs more runs round the measured sites.")
        grid = self._emulation.grid(site, mean.index)
        sides = [site[place] + sign * sd.of(site[place]) for sign in (1, -1)]
        above, below = (self._emulation.curve((*site[:place], v, *site[place + 1 :]), grid) for v in sides)
        return np.interp(mean.index, grid, (above.values - below.values) / 2)


def same_site(first: Site, second: Site) -> bool:
    """Whether two settings of the factors differ only in printed digits, or in a category's spelling."""
    return all(_same_value(one, other) for one, other in zip(first, second, strict=True))


def _same_value(one: Any, other: Any) -> bool:
    if isinstance(one, Real) and isinstance(other, Real):
        return abs(float(one) - float(other)) <= SAME_SETTING * max(abs(float(one)), abs(float(other)))
    return column_key(str(one)) == column_key(str(other))


def _ensemble(curves: list[Curve], measured: Array) -> Reference:
    """The runs' mean and scatter, over the span that at least half of them cover."""
    grid = np.union1d(max(curves, key=len).index, measured)
    values = np.column_stack([curve.at(grid) for curve in curves])
    count = np.sum(~np.isnan(values), axis=1)
    covered = count >= min(count.max(), max(2, len(curves) / 2))
    values = values[covered]
    mean = np.nanmean(values, axis=1)
    scatter = np.nan_to_num(values - mean[:, None]) / np.sqrt(np.maximum(count[covered] - 1, 1))[:, None]
    return Reference(Curve(grid[covered], mean), len(curves), scatter, noisy=True)

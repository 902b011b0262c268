"""What the simulator says at one measured site: from one run, from several, or from runs elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from dfk_core.curves.curve import Array, Curve, bracket
from dfk_core.validation.histories.tables import Series, Site
from dfk_core.words import column_key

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
    """

    mean: Curve
    runs: int
    scatter: Array | None = None
    error: Array | None = None
    setting_effects: Array | None = None

    def read(self, columns: Array | None, at: Array) -> Array:
        """`scatter` or `error` at other positions, with no columns if there is none."""
        if columns is None:
            return np.empty((len(at), 0))
        below, above, share = bracket(self.mean.index, at)
        return np.asarray(columns[below] + share[:, None] * (columns[above] - columns[below]))


class Simulations:
    """One response's runs, by site."""

    def __init__(self, runs: list[Series], factors: Sequence[str]) -> None:
        self._runs = runs
        self._factors = list(factors)
        self._by_site: dict[Site, list[Curve]] = {}
        for run in runs:
            self._by_site.setdefault(run.site, []).append(run.curve)

    def at(self, site: Site, measured: Array) -> Reference | None:
        """The reference at a site that was measured at these positions, or None if the runs give none."""
        curves = self._by_site.get(site) or next(
            (curves for known, curves in self._by_site.items() if same_site(site, known)), None
        )
        if curves is None:
            return None
        if all(curve == curves[0] for curve in curves[1:]):
            return Reference(curves[0], len(curves))
        return _ensemble(curves, measured)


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
    return Reference(Curve(grid[covered], mean), len(curves), scatter)

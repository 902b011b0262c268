"""The simulated curve at a site that has no run, kriged from the runs elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from numbers import Real

import numpy as np

from dfk_core.curves.curve import Array, Curve
from dfk_core.curves.model import CurveKriging
from dfk_core.design.space import FactorSpace
from dfk_core.validation.histories.tables import Series, Site
from dfk_core.words import column_key

# A space-filling design stops short of its box, so a site may lie this share of a range beyond the runs.
BEYOND = 0.1
# The emulator's error is smooth along the index, so it is found at this many positions at most.
MOST_POSITIONS = 2000


class Emulation:
    """A curve emulator of some runs, which is fitted when it is first needed."""

    def __init__(
        self, runs: list[Series], factors: Sequence[str], space: FactorSpace | None, seed: int
    ) -> None:
        self._runs = runs
        self._seed = seed
        self._columns = list(zip(*(run.site for run in runs), strict=True))
        self._levels = {
            place: sorted({column_key(str(value)) for value in column})
            for place, column in enumerate(self._columns)
            if not all(isinstance(value, Real) and not isinstance(value, bool) for value in column)
        }
        on_log_scale = {factor.name for factor in space.factors if factor.log} if space else set()
        self._logs = [name in on_log_scale for name in factors]
        self._points = np.array([self._point(run.site) for run in runs])
        self._varying = np.ptp(self._points, axis=0) > 0

    def reaches(self, site: Site) -> bool:
        """Whether there are enough runs to krige, and the site lies among them."""
        if len(np.unique(self._points, axis=0)) < self._varying.sum() + 2 or not self._varying.any():
            return False
        point = self._point(site)
        slack = BEYOND * np.ptp(self._points, axis=0) + 1e-9 * np.abs(point)
        return bool(
            np.all((point >= self._points.min(axis=0) - slack) & (point <= self._points.max(axis=0) + slack))
        )

    def grid(self, site: Site, measured: Array) -> Array:
        """The runs' positions and the measured ones, up to where a run at the site would end."""
        end = self._model.ends(self._point(site)[None, self._varying])[0]
        longest = max((run.curve for run in self._runs), key=len).index
        grid = np.union1d(longest, measured)
        return np.asarray(grid[self._model.covers(grid) & (grid <= end + 1e-9 * np.ptp(longest))])

    def curve(self, site: Site, grid: Array) -> Curve:
        """The predicted mean curve."""
        return Curve(grid, self._model.predict(self._point(site)[None, self._varying], grid)[0])

    def error(self, site: Site, grid: Array) -> Array:
        """A factor of the covariance of its error, shape (len(grid), k)."""
        few = grid[np.unique(np.linspace(0, len(grid) - 1, MOST_POSITIONS).astype(int))]
        modes, rest = self._model.error_modes(self._point(site)[None, self._varying], few)
        # What the modes leave over is taken to move together too, so that it is never averaged away.
        return np.column_stack([np.interp(grid, few, column) for column in (*modes[0], rest[0])])

    def noisy(self) -> bool:
        """Whether runs at one site differ."""
        first: dict[Site, Curve] = {}
        return any(first.setdefault(run.site, run.curve) != run.curve for run in self._runs)

    @cached_property
    def _model(self) -> CurveKriging:
        kept = np.flatnonzero(self._varying).tolist()
        categorical = [kept.index(place) for place in self._levels if place in kept]
        model = CurveKriging(categorical=categorical, seed=self._seed)
        return model.fit(self._points[:, self._varying], [run.curve for run in self._runs])

    def _point(self, site: Site) -> Array:
        """A site as numbers, with NaN for a value that the runs cannot place."""
        point = np.full(len(site), np.nan)
        for place, value in enumerate(site):
            if place in self._levels:
                if (key := column_key(str(value))) in self._levels[place]:
                    point[place] = self._levels[place].index(key)
            elif isinstance(value, Real):
                number = float(value)
                logged = self._logs[place] and min(self._columns[place]) > 0
                point[place] = (np.log(number) if number > 0 else np.nan) if logged else number
        return point

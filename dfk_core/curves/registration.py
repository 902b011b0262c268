"""Curve registration: the shift and stretch of each run's index that line its features up with the others'.

A peak that moves, or an oscillation whose period changes, takes many principal components, each a wavy
function of the factors. Once lined up it takes few, and the shift and stretch are smooth functions of the
factors (Ramsay and Silverman, Functional Data Analysis, chapter 7).

Positions run from 0 to 1 over the runs' span. A run's position u is registered at

    anchor + exp(log_rate) * (u - arrival)

so `arrival` is where the run reaches the template's `anchor`, and `log_rate` is how much faster it goes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from dfk_core.curves.curve import Array
from dfk_core.curves.sampling import on_grid

REGISTRATIONS = ("none", "stretch", "shift and stretch", "end")

_POINTS = 512
# Rates from a fifth to five times the template's, close enough to tell apart 25 cycles from 25.5.
_LOG_RATES = np.linspace(-1.6, 1.6, 161)
_SMOOTHING = 2.0  # points, against noise in the slopes
_TAPER = 0.03  # of a run's span, at each end, so that the match changes smoothly as features leave it
_NEWTON_STEPS = 12
# The cost in correlation of an arrival that is a whole span from the expected one. It only breaks the ties
# between the cycles of an oscillation.
_SLIP_COSTS = (1.0, 8.0, 8.0)


@dataclass(frozen=True)
class Registration:
    """Each run's `arrival` and `log_rate`, as the columns of `timing` (n, 2)."""

    anchor: float
    timing: Array


def registered(anchor: float, timing: Array, positions: Array) -> Array:
    """Where `positions` (k,) of runs with this `timing` (m, 2) lie on the template, as (m, k)."""
    return anchor + np.exp(timing[:, 1:]) * (positions - timing[:, :1])


def register(kind: str, points: Array, stamps: Sequence[Array], values: Sequence[Array]) -> Registration:
    """Line the runs up in one of the ways in `REGISTRATIONS`. `points` (n, d) span the unit cube."""
    timing = np.zeros((len(points), 2))
    if kind == "none":
        return Registration(0.0, timing)
    lengths = np.array([max(run[-1], 1 / _POINTS) for run in stamps])
    if kind == "end":
        timing[:, 1] = -np.log(lengths)
        return Registration(0.0, timing)
    grid = np.linspace(0, 1, _POINTS)
    slopes = np.array([_slope(*run, grid) for run in zip(stamps, values, strict=True)])
    off_centre = ((points - points.mean(axis=0)) ** 2).sum(axis=1)
    usable = (lengths >= np.median(lengths)) & slopes.any(axis=1)
    template = slopes[np.argmin(np.where(usable, off_centre, np.inf))]
    shifting = kind == "shift and stretch"
    anchor = float(grid @ template**2) if shifting else 0.0
    matcher = _Matcher(template, anchor)
    timing = matcher.search(slopes, points) if shifting else matcher.search_rates(slopes)
    free = np.array([shifting, True])
    return Registration(
        anchor, np.array([matcher.polish(*run, free) for run in zip(slopes, timing, strict=True)])
    )


def _slope(stamps: Array, values: Array, grid: Array) -> Array:
    """A run's slope, of unit length. It is blind to level and amplitude, and is zero beyond the run."""
    curve = on_grid(stamps, values, grid)
    known = np.isfinite(curve)
    slope = np.zeros(len(grid))
    if known.sum() > 3:
        along = np.linspace(0, 1, known.sum())
        taper = np.sin(np.pi / 2 * np.minimum(np.minimum(along, 1 - along) / _TAPER, 1)) ** 2
        slope[known] = taper * gaussian_filter1d(np.gradient(curve[known]), _SMOOTHING, mode="nearest")
    return slope / (np.linalg.norm(slope) or 1.0)


class _Matcher:
    """Maximises the correlation of a run's slope with the template's, shifted and stretched."""

    def __init__(self, template: Array, anchor: float) -> None:
        self.anchor = anchor
        self.grid = np.linspace(0, 1, _POINTS)
        self.template = CubicSpline(self.grid, template, bc_type="clamped")

    def _stretched(self, offsets: Array) -> Array:
        """The template at every rate, at these distances from the arrival."""
        rates = np.exp(_LOG_RATES)[:, None]
        return np.sqrt(rates) * self.template(np.clip(self.anchor + rates * offsets, 0, 1))

    def search_rates(self, slopes: Array) -> Array:
        best = np.argmax(slopes @ self._stretched(self.grid).T, axis=1)
        return np.column_stack([np.zeros(len(slopes)), _LOG_RATES[best]])

    def search(self, slopes: Array, points: Array) -> Array:
        """The best timing on a grid. Later passes prefer arrivals near a linear trend in the factors."""
        size = 4 * _POINTS
        offsets = np.fft.fftfreq(size, 1 / size) / (_POINTS - 1)
        spectra = np.conj(rfft(self._stretched(offsets).astype(np.float32)))
        matches = np.empty((len(slopes), size))
        log_rates = np.empty((len(slopes), size))
        for run, slope in enumerate(slopes.astype(np.float32)):
            correlations = irfft(rfft(slope, size) * spectra, size)
            matches[run] = correlations.max(axis=0)
            log_rates[run] = _LOG_RATES[correlations.argmax(axis=0)]
        # At first, runs are expected to start together.
        expected = self.anchor * np.exp(-log_rates)
        trend = np.column_stack([np.ones(len(points)), points])
        for cost in _SLIP_COSTS:
            best = np.argmax(matches - cost * (offsets - expected) ** 2, axis=1)
            expected = (trend @ np.linalg.lstsq(trend, offsets[best])[0])[:, None]
        return np.column_stack([offsets[best], log_rates[np.arange(len(best)), best]])

    def polish(self, slope: Array, timing: Array, free: NDArray[np.bool_]) -> Array:
        """Newton's method, which takes the timing off the search's grid so that it varies smoothly."""
        reach = np.array([2 / _POINTS, _LOG_RATES[1] - _LOG_RATES[0]])
        timing = timing.copy()
        for _ in range(_NEWTON_STEPS):
            gradient, hessian = self._derivatives(slope, *timing)
            curvatures, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
            step = axes @ (axes.T @ gradient[free] / np.maximum(np.abs(curvatures), 1e-9))
            size = np.max(np.abs(step) / reach[free])
            timing[free] += step / max(size, 1.0)
            if size < 1e-5:
                break
        return timing

    def _derivatives(self, slope: Array, arrival: float, log_rate: float) -> tuple[Array, Array]:
        """Of sum(slope * template(position)) * sqrt(rate), over sqrt(rate), by arrival and log rate."""
        rate = np.exp(log_rate)
        distance = rate * (self.grid - arrival)
        position = self.anchor + distance
        inside = (position > 0) & (position < 1)
        distance = distance[inside]
        level, first, second = (slope[inside] * self.template(position[inside], order) for order in range(3))
        gradient = [-rate * first.sum(), level.sum() / 2 + first @ distance]
        mixed = -rate * (1.5 * first.sum() + second @ distance)
        by_rate = level.sum() / 4 + 2 * first @ distance + second @ distance**2
        return np.array(gradient), np.array([[rate**2 * second.sum(), mixed], [mixed, by_rate]])

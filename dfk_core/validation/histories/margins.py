"""How far the mean gap over a window of neighbouring readings may be from the true discrepancy.

One record cannot say how much of a slow wander is the model's and how much the instrument's. So each
verdict is given the account that is least favourable to it. For a pass, only independent scatter and stated
noise are averaged away. For a failure, all that correlated errors could explain is put down to them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtri, stdtr, stdtrit

from dfk_core.curves.curve import Array
from dfk_core.validation.histories.correlation import (
    ErrorFit,
    fit_errors,
    fit_errors_by_pieces,
    variance_of_mean,
)
from dfk_core.validation.histories.errors import HistoryErrors
from dfk_core.validation.histories.lag import slope
from dfk_core.validation.histories.profile import Profile
from dfk_core.validation.histories.reference import Reference
from dfk_core.validation.histories.scatter import scatter

# Unless the noise or the correlation is stated, what is smoother than this counts as discrepancy.
MOST_CORRELATION = 0.95
# A record is never averaged into fewer windows than this, so that a verdict says when as well as whether.
FEWEST_WINDOWS = 8
# A parabola through this many readings follows a smooth discrepancy, and leaves enough to show the errors.
PIECE_LENGTHS = (16, 64)
# With fewer runs, their variance at one stamp is too rough, and it is pooled along the curve.
ENOUGH_RUNS = 8
# Shapes of unit length are told apart if they differ by more than this square. A decay's slope is its level.
INDEPENDENT = 1e-6


@dataclass(frozen=True)
class Windows:
    """Stretches of `length` readings that overlap by half, and cover a series of `total`."""

    length: int
    total: int

    @cached_property
    def first(self) -> NDArray[np.intp]:
        last = self.total - self.length
        return np.append(np.arange(0, last, max(1, self.length // 2)), last)

    @property
    def middle(self) -> Array:
        return self.first.astype(np.float64) + (self.length - 1) / 2


class Averager:
    """The means of one series, shape (n,) or (n, k), over any windows."""

    def __init__(self, values: Array) -> None:
        self._values = values
        self._constant = values.ndim == 1 and values.min() == values.max()

    @cached_property
    def _sums(self) -> Array:
        return np.insert(np.cumsum(self._values, axis=0), 0, 0.0, axis=0)

    def __call__(self, windows: Windows) -> Array:
        if windows.length == 1 or self._constant:
            return self._values[: len(windows.first)]
        return (self._sums[windows.first + windows.length] - self._sums[windows.first]) / windows.length


class Margins:
    """Half-widths that hold for all windows of one site at once. The profile has at least three stamps."""

    def __init__(self, profile: Profile, reference: Reference, errors: HistoryErrors) -> None:
        self._profile = profile
        self._errors = errors
        self._runs = reference.runs
        self._noisy = errors.noisy(reference)
        total = len(profile.gap)
        doublings = int(np.log2(max(1, total // FEWEST_WINDOWS)))
        self.windows = [Windows(2**k, total) for k in range(doublings + 1)]
        self.scatter = scatter(profile.gap)
        self.means = list(map(Averager(self.scatter.despiked), self.windows))
        stated = errors.noise_sd(profile.level, reference)
        self._stated = None if stated is None else stated / np.sqrt(profile.count)
        self._scatter_variance = Averager(self.scatter.sd**2)
        self._stated_variance = None if self._stated is None else Averager(self._stated**2)
        self._common = Averager(errors.common(profile.level, profile.at, reference))
        self._common_count = self._common(self.windows[-1]).shape[1]
        self._emulation = (
            None if reference.error is None else Averager(reference.read(reference.error, profile.at))
        )
        self._run_scatter = None
        if reference.scatter is not None:
            of_gap = np.sqrt(1 / profile.count + 1 / reference.runs)
            self._run_scatter = Averager(reference.read(reference.scatter, profile.at) * of_gap[:, None])

    def to_pass(self, scale: int, alpha: float) -> Array:
        """The half-widths for showing that the windows of one scale are inside a tolerance."""
        windows = self.windows[scale]
        tail = alpha / (2 * len(windows.first))
        rho = self._errors.correlation or 0.0
        inflation = variance_of_mean(rho, windows.length) / (1 - rho)
        # Neighbouring differences share a reading, which costs a third of their degrees of freedom.
        quantile = -stdtrit(2 * (windows.total - 1) / 3, tail)
        own = quantile * np.sqrt(inflation * self._scatter_variance(windows))
        return self._with_other_errors(
            np.maximum(own, self._stated_margin(windows, tail)), windows, alpha, tail
        )

    def to_fail(self, scale: int, alpha: float) -> Array:
        """The half-widths for showing that any window of any scale is outside a tolerance."""
        windows = self.windows[scale]
        tail = self.failing_tail(scale, alpha)
        if self._stated_variance is None:
            bounds = [_quantile(f, f.variance, f.dof, windows.length, tail) for f in self._steady_fits]
            own = min(bounds) * np.sqrt(self._scatter_variance(windows))
        else:
            # Errors may have a longer memory than AR(1), but their mean cannot vary more than one of them.
            ceiling = np.sqrt(self._stated_variance(windows))
            seen = self._wander(scale) if self._errors.correlation is None else 0.0
            stated = np.maximum(self._stated_margin(windows, tail), -ndtri(tail) * np.minimum(ceiling, seen))
            white = -ndtri(tail) * np.sqrt(self._scatter_variance(windows) / windows.length)
            own = np.maximum(stated, white) * self._tail_factor(windows.length, tail)
        return self._with_other_errors(own, windows, alpha, tail)

    def failing_tail(self, scale: int, alpha: float) -> float:
        """Bonferroni's share of alpha for one side of one window."""
        return alpha / (2 * len(self.windows) * len(self.windows[scale].first))

    def _tail_factor(self, length: int, tail: float) -> float:
        """How much further than a normal mean's the mean of heavy-tailed errors reaches.

        It is taken to follow Student's t, whose excess kurtosis is 6 / (dof - 4).
        """
        if self._kurtosis <= 0:
            return 1.0
        dof = 4 + 6 * length / self._kurtosis
        return max(1.0, float(stdtrit(dof, tail) * np.sqrt(1 - 2 / dof) / ndtri(tail)))

    @cached_property
    def _kurtosis(self) -> float:
        """The errors' excess kurtosis, which is twice that of the differences between neighbours."""
        squares = np.diff(self.scatter.steady) ** 2
        return float(2 * (np.mean(squares**2) / np.mean(squares) ** 2 - 3)) if squares.any() else 0.0

    def _wander(self, scale: int) -> float:
        """A robust sd of the window means."""
        means = self.means[scale][:: len(self.means[scale]) // 10_000 + 1]
        return float(np.median(np.abs(means - np.median(means))) / ndtri(0.75))

    @cached_property
    def _steady_fits(self) -> list[ErrorFit]:
        """Bounds on the errors: from the gap about its mean, a piecewise smooth trend, and a gain and lag."""
        steady = self.scatter.steady
        candidates = self._errors.candidates
        if self._errors.correlation is None:
            candidates = candidates[candidates <= MOST_CORRELATION]
        fits = [fit_errors(steady, np.ones((len(steady), 1)), None, candidates)]
        if len(steady) >= PIECE_LENGTHS[0]:
            length = int(np.clip(len(steady) // FEWEST_WINDOWS, *PIECE_LENGTHS))
            fits.append(fit_errors_by_pieces(steady, length, candidates))
            fits += self._fits_about_the_model(candidates)
        return fits

    def _fits_about_the_model(self, candidates: Array) -> list[ErrorFit]:
        """An instrument's drift does not follow the model's curve or its slope, however quick these are."""
        level = self._profile.level
        if self._noisy or not np.ptp(level) or not self.scatter.sd.all():
            return []
        shapes = np.stack([np.ones(len(level)), level - level.mean(), slope(self._profile.at, level)])
        shapes /= self.scatter.sd
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
        sizes, directions = np.linalg.eigh(shapes @ shapes.T)
        basis = shapes.T @ directions[:, sizes > INDEPENDENT]
        return [fit_errors(self.scatter.steady, basis, None, candidates)]

    @cached_property
    def _stated_fit(self) -> ErrorFit | None:
        if self._stated is None or not self._stated.all():
            return None
        scaled = self.scatter.despiked / self._stated
        return fit_errors(scaled, 1 / self._stated[:, None], None, self._errors.candidates)

    def _stated_margin(self, windows: Windows, tail: float) -> Array | float:
        if self._stated_fit is None or self._stated_variance is None:
            return 0.0
        quantile = _quantile(self._stated_fit, 1.0, np.inf, windows.length, tail)
        return np.asarray(quantile * np.sqrt(self._stated_variance(windows)))

    def _with_other_errors(self, own: Array, windows: Windows, alpha: float, tail: float) -> Array:
        """Add what repeats and runs show, and the errors that do not average away."""
        if self._run_scatter is not None:
            runs = self._runs_margin(self._run_scatter(windows), alpha, tail)
            # Noise that is estimated from the gap already holds the part of the runs' noise that is quick.
            own = np.maximum(own, runs) if self._stated is None else np.hypot(own, runs)
        elif self._profile.departures.shape[1] > 1:
            offset_sd, rest = self._repeats
            own = np.maximum(own, -ndtri(tail) * np.sqrt(np.mean(np.sum(rest(windows) ** 2, axis=1))))
            own = np.hypot(own, -stdtrit(self._profile.departures.shape[1] - 1, alpha / 2) * offset_sd)
        if self._emulation is not None:
            own = np.hypot(own, -ndtri(tail) * np.linalg.norm(self._emulation(windows), axis=1))
        if self._common_count:
            # Scheffe's quantile holds for every combination of the common errors, and so for all windows.
            quantile = np.sqrt(chdtri(self._common_count, alpha))
            own = own + quantile * np.linalg.norm(self._common(windows), axis=1)
        return own

    @cached_property
    def _repeats(self) -> tuple[float, Averager]:
        """The sd of the records' mean offset, and the rest of their departures as errors of their mean."""
        count = self._profile.count[:, None]
        departures = self._profile.departures / np.sqrt(count * np.maximum(count - 1, 1))
        offsets = departures.mean(axis=0)
        return float(np.linalg.norm(offsets)), Averager(departures - offsets)

    def _runs_margin(self, scatter: Array, alpha: float, tail: float) -> Array:
        variance = np.sum(scatter**2, axis=1)
        if self._runs >= ENOUGH_RUNS:
            return np.asarray(-stdtrit(self._runs - 1, tail) * np.sqrt(variance))
        quantile = max(-ndtri(tail), -stdtrit(self._runs - 1, alpha / 2))
        return np.asarray(quantile * np.sqrt(np.maximum(variance, variance.mean())))


def _quantile(fit: ErrorFit, variance: Array | float, dof: float, length: int, tail: float) -> float:
    """The size that a window's mean error passes with the chance `tail`, over all that the fit allows."""
    sd = np.sqrt(variance * variance_of_mean(fit.rho, length))
    if not sd.all():
        return 0.0
    # Candidates that weigh far less than the tail cannot move it, and of the rest a few dozen are enough.
    kept = np.flatnonzero((fit.weight > tail / 100) | (fit.weight == fit.weight.max()))
    kept = kept[:: -(len(kept) // 32 + 1)]
    weight = fit.weight[kept] / fit.weight[kept].sum()
    dof = min(dof, 1e6)
    sizes = -stdtrit(dof, tail) * np.geomspace(sd[kept].min(), sd[kept].max(), 8)
    chances = stdtr(dof, -sizes[:, None] / sd[kept]) @ weight
    return float(np.interp(-np.log(tail), -np.log(np.maximum(chances, 1e-300)), sizes))

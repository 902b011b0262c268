"""The covariance of observed minus modelled, and what is unknown about it.

It is the verdict's error model, plus the discrepancy: a Gaussian process over the factors and the index
(Kennedy and O'Hagan 2001). The unknowns are the noise's sd if it is not declared, the groups' sd, the
correlation along the index, and the discrepancy's sd and length scales. Each has a coordinate in a unit cube.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from dfk_core.calibration.problem import Mask, Problem
from dfk_core.curves.curve import positions
from dfk_core.kriging.kernels import KERNELS, Array

# The sds of the discrepancy and of a group are half-Cauchy on the scale of the noise's (Gelman 2006),
# within these multiples of it.
_RATIOS = (0.02, 1e4)
# The noise's sd is log-uniform between these multiples of the observations' spread.
_NOISE = (1e-5, 10.0)
# The discrepancy's length scales, as shares of the observed range. A longer one is a constant offset.
_LENGTHS = (0.1, 0.2, 0.4, 0.8)
_MOST_KNOTS = 100
_MOST_CORRELATION = 0.995


@dataclass(frozen=True)
class Errors:
    """One covariance: each row's own error, which follows an AR(1) process along a curve, plus shared ones.

    Attributes
    ----------
    sd : (n,) array
        Of each row's own error.
    shared : (n, s) array
        What one sd of each shared error adds to each row. The last `modes` columns are the discrepancy's.
    discrepancy_sd : float
    neighbour : (n,) array
        The correlation of each fitted row's own error with that of the fitted row before it.
    """

    sd: Array
    shared: Array
    modes: int
    discrepancy_sd: float
    neighbour: Array
    fitted: Mask

    def whiten(self, columns: Array) -> Array:
        """Columns (n, c) over all rows, as (f, c) over the fitted rows whose own errors are standard."""
        scaled = columns[self.fitted] / self.sd[self.fitted, None]
        if self.neighbour.any():
            scaled[1:] -= self.neighbour[1:, None] * scaled[:-1]
            scaled /= np.sqrt(1 - self.neighbour**2)[:, None]
        return scaled

    def gram(self, columns: Array) -> tuple[Array, float]:
        """`columns.T @ inverse(covariance) @ columns` over the fitted rows, and the log determinant."""
        whitened = self.whiten(columns)
        log_determinant = 2 * np.sum(np.log(self.sd[self.fitted])) + np.sum(np.log1p(-(self.neighbour**2)))
        if not self.shared.shape[1]:
            return whitened.T @ whitened, float(log_determinant)
        shared = self.whiten(self.shared)
        factor = cho_factor(np.eye(shared.shape[1]) + shared.T @ shared, check_finite=False)
        explained = cho_solve(factor, shared.T @ whitened, check_finite=False)
        # As a sum of squares, which cannot lose its sign to rounding as Woodbury's difference can.
        left = whitened - shared @ explained
        log_determinant += 2 * np.sum(np.log(np.diag(factor[0])))
        return left.T @ left + explained.T @ explained, float(log_determinant)


class ErrorFamily:
    """All the covariances that one response's residuals may have.

    `level` (n,) is the model at the best guess, `run_variance` (n,) the simulator's own noise, and
    `setting_effects` (n, j) what one sd of each uncertain setting does to the model.

    Attributes
    ----------
    free_scale : bool
        Whether nothing fixes the errors' size. Then sds are relative to the noise's, which is integrated out.
    unknowns : list of str
    """

    def __init__(
        self,
        problem: Problem,
        response: str,
        level: Array,
        run_variance: Array,
        setting_effects: Array | None = None,
    ) -> None:
        self._rows = rows = problem.rows[response]
        self._model = model = problem.errors[response]
        self._level, self._run_variance, self._setting_effects = level, run_variance, setting_effects
        self._correlation = problem.correlation or 0.0
        self.fitted = problem.fitted[rows.places] & ~np.isnan(rows.values)
        measured = rows.values[~np.isnan(rows.values)]
        self.spread = float(np.std(measured) or np.abs(measured).max() or 1.0)
        declared = model.covariance(level, setting_effects=setting_effects)
        self.free_scale = model.noise_sd is None and not declared.shared.size and not run_variance.any()

        self._continues = np.zeros(self.fitted.sum(), dtype=bool)
        if rows.stamps is not None:
            record = np.c_[rows.site, rows.site if rows.groups is None else rows.groups][self.fitted]
            stamps = rows.stamps[self.fitted]
            self._continues[1:] = (record[1:] == record[:-1]).all(axis=1) & (stamps[1:] != stamps[:-1])
        self._points = _discrepancy_points(problem, response)
        self._knots = _spread_out(np.unique(self._points[~np.isnan(rows.values)], axis=0), _MOST_KNOTS)
        self._modes: dict[tuple[float, ...], Array] = {}
        self.unknowns = [
            *["noise"] * (model.noise_sd is None and not self.free_scale),
            *["group"] * (rows.groups is not None),
            *["correlation"] * bool(problem.correlation is None and self._continues.any()),
            *["discrepancy", *["length"] * self._points.shape[1]] * problem.discrepancy,
        ]

    def log_prior(self, unit: Array) -> float:
        """The prior's density in the unit cube, up to a constant."""
        pairs = zip(self.unknowns, unit, strict=True)
        ratios = np.array([_between(_RATIOS, u) for name, u in pairs if name in ("group", "discrepancy")])
        return float(np.sum(np.log(ratios / (1 + ratios**2))))

    def at(self, unit: Array) -> Errors:
        """The covariance at a point of the unit cube of the unknowns."""
        given = dict(zip(self.unknowns, unit, strict=True))
        if self.free_scale:
            noise = np.ones(len(self._level))
        elif self._model.noise_sd is None:
            noise = self._run_variance + (self.spread * _between(_NOISE, given["noise"])) ** 2
        else:
            noise = self._run_variance + self._model.noise_sd.at(self._level) ** 2
            noise = np.maximum(noise, (_NOISE[0] * self.spread) ** 2)
        typical = float(np.sqrt(noise[self.fitted].mean()))
        covariance = self._model.covariance(
            self._level,
            noise_variance=noise,
            groups=self._rows.groups,
            group_variance=(typical * _between(_RATIOS, given["group"])) ** 2 if "group" in given else 0.0,
            setting_effects=self._setting_effects,
        )
        correlation = self._correlation
        if "correlation" in given:
            correlation = np.tanh(given["correlation"] * np.arctanh(_MOST_CORRELATION))
        size, modes = 0.0, np.empty((len(noise), 0))
        if "discrepancy" in given:
            size = typical * _between(_RATIOS, given["discrepancy"])
            lengths = unit[self.unknowns.index("discrepancy") + 1 :]
            modes = self._discrepancy_modes(tuple(_LENGTHS[int(u * len(_LENGTHS) - 1e-9)] for u in lengths))
        return Errors(
            np.sqrt(covariance.independent),
            np.hstack([covariance.shared, size * modes]),
            modes.shape[1],
            size,
            correlation * self._continues,
            self.fitted,
        )

    def _discrepancy_modes(self, lengths: tuple[float, ...]) -> Array:
        """Columns (n, r) whose products are the discrepancy's correlations: exactly so, at the knots."""
        if not lengths:
            return np.ones((len(self._points), 1))
        if lengths not in self._modes:
            if len(self._modes) * self._points.size > 1e5:
                self._modes.clear()
            scales = np.sqrt(len(lengths)) * np.array(lengths)
            among = KERNELS["matern52"].matrix(self._knots, self._knots, scales)
            root = np.linalg.cholesky(among + 1e-9 * np.eye(len(among)))
            across = KERNELS["matern52"].matrix(self._knots, self._points, scales)
            self._modes[lengths] = solve_triangular(root, across, lower=True, check_finite=False).T
        return self._modes[lengths]


def _between(ends: tuple[float, float], unit: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** unit)


def _discrepancy_points(problem: Problem, response: str) -> Array:
    """The rows' factors and index, scaled so that the measured rows span 0 to 1."""
    rows = problem.rows[response]
    points = problem.site_coordinates[rows.site]
    if rows.stamps is not None:
        points = np.c_[points, positions(rows.stamps)]
    measured = points[~np.isnan(rows.values)]
    span = np.ptp(measured, axis=0)
    return (points - measured.min(axis=0))[:, span > 0] / span[span > 0]


def _spread_out(points: Array, count: int) -> Array:
    """At most `count` of the points, each in turn the farthest from those before it."""
    if len(points) <= count:
        return points
    chosen = [0]
    gaps = np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, np.sum((points - points[chosen[-1]]) ** 2, axis=1))
        chosen.append(int(gaps.argmax()))
    return points[chosen]

"""A covariance that follows the response's own directions, which may lie across the factors' axes.

Correlation is kernel(|z(x) - z(x')|). With w the factors after their logarithmic warps, z holds

    w / length scale        each factor alone
    loadings @ w            a few learned directions (Rasmussen and Williams 2006, equation 5.3)
    jump * tanh(s t)        and, with a switch, two functions of the signed distance t from a learned plane,
    kink * log(2 cosh(s t)) / s     in which a response that jumps or bends there is smooth again

Two different categories are one unit apart before their length scale is applied.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from dfk_core.kriging import loops
from dfk_core.kriging.kernels import Array, DampedPolynomial
from dfk_core.kriging.prior import NUGGET, NUGGET_AND_POWER, Kind, Prior

# The priors are weak, and were chosen on the benchmark's development half.
_LOG_SCALE = Kind(-5.0, 9.0, 0.8, 0.5, 3.0)
_WARP = Kind(-8.0, 8.0, 0.7, 0.0, 0.7)
_LOADING = Kind(-100.0, 100.0, 0.25, 0.0, 1.5)  # Its step is a share of its direction's length.
_NORMAL = Kind(-9.0, 9.0, 0.15, 0.0, 1.0)
_OFFSET = Kind(-2.0, 2.0, 0.05, 0.0, 0.5)
_LOG_SHARPNESS = Kind(0.0, np.inf, 0.6, 3.0, 2.0)
_LOG_JUMP = Kind(-9.0, 4.0, 1.0, -2.0, 3.0)
_LOG_KINK = Kind(-9.0, 4.0, 1.0, -1.0, 3.0)


@dataclass(frozen=True)
class Switch:
    """The plane `normal @ w = offset`, at which the response may jump or bend."""

    normal: Array
    offset: float
    sharpness: float
    jump: float
    kink: float

    def parameters(self) -> Array:
        return np.concatenate([self.normal, [self.offset], np.log([self.sharpness, self.jump, self.kink])])

    def distance(self, warped: Array) -> Array:
        return self.normal @ warped / np.linalg.norm(self.normal) - self.offset

    def features(self, warped: Array) -> Array:
        steep = self.sharpness * self.distance(warped)
        return np.array(
            [self.jump * np.tanh(steep), self.kink * np.logaddexp(steep, -steep) / self.sharpness]
        )

    def derivatives(self, warped: Array, bends: Array) -> Array:
        """Each feature's derivatives (2, 2d + 4, n): by the d warps, then by `parameters`."""
        length, distance = np.linalg.norm(self.normal), self.distance(warped)
        unit = self.normal[:, None] / length
        by_plane = np.vstack(
            [unit * bends, (warped - unit * (distance + self.offset)) / length, -np.ones(len(distance))]
        )
        side, (step, fold) = np.tanh(self.sharpness * distance), self.features(warped)
        step_slope, fold_slope = self.jump * self.sharpness * (1 - side**2), self.kink * side
        none = np.zeros(len(distance))
        of_step = np.vstack([step_slope * by_plane, step_slope * distance, step, none])
        of_fold = np.vstack([fold_slope * by_plane, fold_slope * distance - fold, none, fold])
        return np.array([of_step, of_fold])


@dataclass(frozen=True)
class DirectionalCovariance:
    """`own_scales` and `warps` are (d,), and `loadings` is (rank, d) with zeros for categories."""

    kernel: DampedPolynomial
    own_scales: Array
    warps: Array
    loadings: Array
    switch: Switch | None
    categorical: NDArray[np.bool_]

    @cached_property
    def metric(self) -> Array:
        """M (d, d) such that the squared distance, but for a switch, is (w - w') M (w - w')."""
        return np.diag(self.own_scales**-2.0) + self.loadings.T @ self.loadings

    @property
    def relevance(self) -> Array:
        return np.sqrt(self.metric.diagonal())

    @property
    def length_scales(self) -> Array:
        return 1.0 / self.relevance

    def unwarped(self) -> DirectionalCovariance:
        return replace(self, warps=np.zeros(len(self.warps)))

    def parameters(self) -> Array:
        """The structure's part of the parameter vector."""
        switch = self.switch.parameters() if self.switch else np.empty(0)
        return np.concatenate([np.log(self.own_scales), self.warps, self.loadings.ravel(), switch])

    def warped(self, points: Array) -> Array:
        """The coordinates w (d, n), centred on the unit cube."""
        return loops.coordinates(np.ascontiguousarray(points), self.warps, np.ones(len(self.warps))) - 0.5

    def between(self, a: Array, b: Array) -> Array:
        return self._correlations(self._features(self.warped(a)), self._features(self.warped(b)), False)

    def within(self, points: Array, noise: Array) -> Array:
        features = self._features(self.warped(points))
        matrix = self._correlations(features, features, True)
        np.fill_diagonal(matrix, 1.0 + noise)
        return matrix.T

    def derivatives(self, points: Array, matrix: Array, precision: Array, dual: Array) -> tuple[Array, Array]:
        """If a parameter moves feature z by u, then dK[i, j] = G[i, j] (z[i] - z[j]) (u[i] - u[j]).

        G is the kernel's slope over the distance. Multiplied out, all the sums are one product with G.
        """
        warped = self.warped(points)
        features = self._features(warped)
        slope, weighted = loops.radial_slopes(features, self._caps, self.kernel.coefficients, precision.T)
        feature, parameter, moves = self._moves(points, warped, features)
        z = features[feature]
        sums = np.vstack([dual, features * dual, moves * dual, z * moves * dual]) @ slope
        plain, by_feature, by_move, by_both = np.split(sums, np.cumsum([1, len(features), len(moves)]))
        products = moves * (z * plain - by_feature[feature]) - z * by_move + by_both
        pull = features * weighted.sum(axis=0) - features @ weighted
        traces = 2.0 * np.einsum("kn,kn->k", moves, pull[feature])

        gather = (parameter == np.arange(len(self.parameters()))[:, None]).astype(float)
        traces, products = gather @ traces, gather @ products
        for factor in np.flatnonzero(self.categorical):
            change = (points[:, factor, None] != points[:, factor]) * -self._caps[factor]
            traces[factor], products[factor] = np.sum(change * weighted), (change * slope) @ dual
        return traces, products

    def _moves(
        self, points: Array, warped: Array, features: Array
    ) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
        """For each feature and each parameter that moves it: their numbers, and the derivative (n,)."""
        d, rank = len(self.warps), len(self.loadings)
        factors = np.arange(d)
        bends = loops.bends(np.ascontiguousarray(points), warped + 0.5, self.warps, np.ones(d))
        pairs = [(factors, factors, -features[:d]), (factors, d + factors, bends / self.own_scales[:, None])]
        for row, loadings in enumerate(self.loadings):
            pairs.append((np.full(d, d + row), d + factors, loadings[:, None] * bends))
            pairs.append((np.full(d, d + row), (2 + row) * d + factors, warped))
        if self.switch:
            moved = np.concatenate([d + factors, (2 + rank) * d + np.arange(d + 4)])
            for row, moves in enumerate(self.switch.derivatives(warped, bends)):
                pairs.append((np.full(len(moved), d + rank + row), moved, moves))
        feature, parameter, moves = (np.concatenate(part) for part in zip(*pairs, strict=True))
        return feature, parameter, moves

    def _features(self, warped: Array) -> Array:
        parts = [warped / self.own_scales[:, None], self.loadings @ warped]
        return np.vstack([*parts, self.switch.features(warped)] if self.switch else parts)

    @cached_property
    def _caps(self) -> Array:
        """The most that each feature adds to a squared distance. Any two categories reach theirs."""
        own = np.where(self.categorical, self.own_scales**-2.0, 1e100)
        return np.append(own, np.full(len(self.loadings) + (2 if self.switch else 0), 1e100))

    def _correlations(self, a: Array, b: Array, triangle: bool) -> Array:
        return loops.radial_correlations(a, b, self._caps, self.kernel.coefficients, triangle)


@dataclass(frozen=True)
class Directions:
    """The parameters are d log length scales, d warps, `rank` rows of d loadings, and any switch's.

    `sharpest` bounds the switch's sharpness, and is None if there is no switch.
    """

    factors: int
    rank: int
    sharpest: float | None = None

    def covariance(
        self, kernel: DampedPolynomial, theta: Array, categorical: NDArray[np.bool_]
    ) -> DirectionalCovariance:
        d, end = self.factors, (2 + self.rank) * self.factors
        switch = None
        if self.sharpest:
            switch = Switch(theta[end : end + d], theta[end + d], *np.exp(theta[end + d + 1 : NUGGET]))
        loadings = theta[2 * d : end].reshape(self.rank, d)
        return DirectionalCovariance(
            kernel, np.exp(theta[:d]), theta[d : 2 * d], loadings, switch, categorical
        )

    def free(self, of_axes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which parameters to estimate, given those of the structure along the axes."""
        numeric, varies = of_axes[: self.factors], of_axes[self.factors : 2 * self.factors]
        switch = [numeric, [True] * 4] if self.sharpest else []
        return np.concatenate([varies, numeric, np.tile(numeric, self.rank), *switch, of_axes[NUGGET:]])

    def prior(self, free: tuple[bool, ...]) -> Prior:
        chosen, (centres, scales) = np.array(free), _kinds(self)[3:]
        return Prior(np.eye(len(free))[chosen], centres[chosen], scales[chosen])

    def limits(self, theta: Array) -> Array:
        limits, rows = _kinds(self)[:3].copy(), self._loadings
        lengths = np.linalg.norm(theta[rows].reshape(self.rank, self.factors), axis=1)
        limits[2, rows] *= np.repeat(lengths, self.factors) + 1e-3
        return limits

    def stretched(self, theta: Array, step: float) -> Array:
        longer = theta.copy()
        longer[: self.factors] += step
        longer[self._loadings] *= np.exp(-step)
        if self.sharpest:
            longer[NUGGET - 2 : NUGGET] -= step
        return longer

    @property
    def _loadings(self) -> slice:
        return slice(2 * self.factors, (2 + self.rank) * self.factors)


@lru_cache(maxsize=16)
def _kinds(structure: Directions) -> Array:
    """The five fields of each parameter's `Kind`, as rows."""
    d = structure.factors
    kinds = [_LOG_SCALE] * d + [_WARP] * d + [_LOADING] * (structure.rank * d)
    if structure.sharpest:
        sharpness = _LOG_SHARPNESS._replace(upper=np.log(structure.sharpest))
        kinds += [_NORMAL] * d + [_OFFSET, sharpness, _LOG_JUMP, _LOG_KINK]
    return np.array(kinds + NUGGET_AND_POWER).T

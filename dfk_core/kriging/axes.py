"""A covariance along the factors' axes: a product over the factors of  1 - share + share * kernel(distance).

With every share at 1 this is the usual anisotropic product kernel. As the shares fall it becomes
additive, so one family spans both, and a weak factor need not pass for a smooth one (the ANOVA kernel of
Durrande and others, 2013). Distance along a factor is measured after a logarithmic warp, which lets the
response change faster at one end of the range. Two different categories are infinitely far apart.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from dfk_core.kriging import loops
from dfk_core.kriging.kernels import Array, DampedPolynomial
from dfk_core.kriging.prior import NUGGET, NUGGET_AND_POWER, Kind, Prior

_CATEGORY_SCALE = 1e-2

_LOG_SCALE = Kind(-6.0, 5.0, 0.7, -0.5, 1.5)
_LOGIT_SHARE = Kind(-18.0, 8.0, 2.0, 0.0, 4.0)
_WARP = Kind(-8.0, 8.0, 1.0, 0.0, 0.5)
_KINDS = [_LOG_SCALE, _LOGIT_SHARE, _WARP, *NUGGET_AND_POWER]
# How far one factor's length scale and share usually lie from the average of all the factors'.
_SPREAD = [0.7, 3.0]


@dataclass(frozen=True)
class ProductCovariance:
    """Points are (n, d), scaled to [0, 1] and with categories as whole numbers. The rest is (d,)."""

    kernel: DampedPolynomial
    length_scales: Array
    shares: Array
    warps: Array
    categorical: NDArray[np.bool_]

    @property
    def relevance(self) -> Array:
        return np.sqrt(self.shares) / self.length_scales

    def unwarped(self) -> ProductCovariance:
        return replace(self, warps=np.zeros(len(self.warps)))

    def between(self, a: Array, b: Array) -> Array:
        return self._correlations(self._coordinates(a), self._coordinates(b), triangle=False)

    def within(self, points: Array, noise: Array) -> Array:
        x = self._coordinates(points)
        matrix = self._correlations(x, x, triangle=True)
        np.fill_diagonal(matrix, 1.0 + noise)
        return matrix.T

    def derivatives(self, points: Array, matrix: Array, precision: Array, dual: Array) -> tuple[Array, Array]:
        x, shape = self._coordinates(points), self.kernel.coefficients
        bend = loops.bends(np.ascontiguousarray(points), x, *self._axes)
        traces, products = loops.derivatives(x, bend, self.shares, shape, matrix.T, precision.T, dual)
        return traces.ravel(), products.reshape(-1, len(points))

    def _correlations(self, a: Array, b: Array, triangle: bool) -> Array:
        return loops.correlations(a, b, self.shares, self.kernel.coefficients, triangle)

    def _coordinates(self, points: Array) -> Array:
        return loops.coordinates(np.ascontiguousarray(points), *self._axes)

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        """Each factor's warp and length scale."""
        return (
            np.where(self.categorical, 0.0, self.warps),
            np.where(self.categorical, _CATEGORY_SCALE, self.length_scales),
        )


@dataclass(frozen=True)
class Axes:
    """The parameters are d log length scales, d logit shares and d warps."""

    def covariance(
        self, kernel: DampedPolynomial, theta: Array, categorical: NDArray[np.bool_]
    ) -> ProductCovariance:
        scales, shares, warps = theta[:NUGGET].reshape(3, -1)
        return ProductCovariance(kernel, np.exp(scales), expit(shares), warps, categorical)

    def prior(self, free: tuple[bool, ...]) -> Prior:
        return _prior(free)

    def limits(self, theta: Array) -> Array:
        return np.repeat(np.transpose(_KINDS)[:3], [len(theta) // 3] * 3 + [1, 1], axis=1)

    def stretched(self, theta: Array, step: float) -> Array:
        return theta + spread_out([step, 0.0, 0.0, 0.0, 0.0], len(theta) // 3)


AXES = Axes()


def spread_out(kinds: list[float], dimensions: int) -> Array:
    """A parameter vector from one value for each kind of parameter."""
    return np.repeat(kinds, [dimensions] * 3 + [1, 1])


@lru_cache(maxsize=16)
def _prior(flags: tuple[bool, ...]) -> Prior:
    """With few or noisy runs, this keeps the factors alike and unwarped."""
    free = np.array(flags)
    d, unit = len(free) // 3, np.eye(len(free))
    kinds = spread_out(list(range(5)), d)
    rows, centres, scales = [], [], []
    for kind in np.unique(kinds[free]):
        members = unit[free & (kinds == kind)]
        if kind < len(_SPREAD):
            average = members.mean(axis=0, keepdims=True)
            rows += [members - average]
            centres += [0.0] * len(members)
            scales += [_SPREAD[kind]] * len(members)
            members = average
        rows += [members]
        centres += [_KINDS[kind].centre] * len(members)
        scales += [_KINDS[kind].scale] * len(members)
    return Prior(np.vstack([unit[:0], *rows]), np.array(centres), np.array(scales))

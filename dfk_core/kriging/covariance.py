"""The emulator's correlation: a product over the factors of  1 - share + share * kernel(distance).

With every share at 1 this is the usual anisotropic product kernel. As the shares fall it becomes
additive, so one family spans both, and a weak factor need not pass for a smooth one (the ANOVA kernel of
Durrande and others, 2013). Distance along a factor is measured after a logarithmic warp, which lets the
response change faster at one end of the range. Two different categories are infinitely far apart.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dfk_core.kriging import loops
from dfk_core.kriging.kernels import Array, DampedPolynomial

_CATEGORY_SCALE = 1e-2


@dataclass(frozen=True)
class ProductCovariance:
    """Points are (n, d), scaled to [0, 1] and with categories as whole numbers. The rest is (d,)."""

    kernel: DampedPolynomial
    length_scales: Array
    shares: Array
    warps: Array
    categorical: NDArray[np.bool_]

    def between(self, a: Array, b: Array) -> Array:
        return self._correlations(self._coordinates(a), self._coordinates(b), triangle=False)

    def within(self, points: Array, noise: Array) -> Array:
        """The data's covariance with noise (n,) on its diagonal. Only the lower triangle is right."""
        x = self._coordinates(points)
        matrix = self._correlations(x, x, triangle=True)
        np.fill_diagonal(matrix, 1.0 + noise)
        return matrix.T

    def derivatives(self, points: Array, matrix: Array, precision: Array, dual: Array) -> tuple[Array, Array]:
        """tr(P dK) as (3d,) and dK dual as (3d, n): by log length scales, logit shares, then warps."""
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

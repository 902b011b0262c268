"""The product's covariance vocabulary: correlation as a function of r = distance / length scale.

Length scales follow Rasmussen and Williams (and scikit-learn). Other conventions are multiples:

    kernel        correlation                            practical range    gstat's range
    gaussian      exp(-r^2 / 2)                          sqrt(6) scales     sqrt(2) scales
    matern52      (1 + s + s^2/3) exp(-s), s = sqrt5 r   2.65 scales        1/sqrt(5) scales
    matern32      (1 + s) exp(-s), s = sqrt3 r           2.74 scales        1/sqrt(3) scales
    exponential   exp(-r)                                3 scales           1 scale
    spherical     1 - 3r/2 + r^3/2, and 0 past r = 1     1 scale            1 scale

At the practical range the correlation has fallen to exp(-3), about 5%, or to zero.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import sqrt
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import cdist

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Kernel(ABC):
    """A correlation function. A new one gives a name, a practical range and `correlation`."""

    name: ClassVar[str]
    practical_range: ClassVar[float]

    @abstractmethod
    def correlation(self, r: ArrayLike) -> Array:
        """Correlation at scaled distances r >= 0, of any shape."""

    def variogram(self, r: ArrayLike) -> Array:
        """The semivariance of a process with unit sill."""
        return 1.0 - self.correlation(r)

    def matrix(self, a: ArrayLike, b: ArrayLike, length_scales: ArrayLike = 1.0) -> Array:
        """Correlations (n, m) between points (n, d) and (m, d), by scaled Euclidean distance."""
        return self.correlation(cdist(np.divide(a, length_scales), np.divide(b, length_scales)))


class DampedPolynomial(Kernel):
    """(1 + p r + q r^2) exp(-a r - b r^2). The emulator's compiled loops take any such kernel."""

    coefficients: ClassVar[tuple[float, float, float, float]]  # p, q, a, b

    def correlation(self, r: ArrayLike) -> Array:
        p, q, a, b = self.coefficients
        r = np.asarray(r, dtype=float)
        decay = np.exp(-r * (a + b * r))
        return (1.0 + r * (p + q * r)) * decay if p or q else decay


class Gaussian(DampedPolynomial):
    name = "gaussian"
    practical_range = sqrt(6)
    coefficients = (0.0, 0.0, 0.0, 0.5)


class Matern52(DampedPolynomial):
    name = "matern52"
    practical_range = 2.6494
    coefficients = (sqrt(5), 5 / 3, sqrt(5), 0.0)


class Matern32(DampedPolynomial):
    name = "matern32"
    practical_range = 2.7418
    coefficients = (sqrt(3), 0.0, sqrt(3), 0.0)


class Exponential(DampedPolynomial):
    name = "exponential"
    practical_range = 3.0
    coefficients = (0.0, 0.0, 1.0, 0.0)


class Spherical(Kernel):
    """A valid covariance in up to three dimensions."""

    name = "spherical"
    practical_range = 1.0

    def correlation(self, r: ArrayLike) -> Array:
        r = np.minimum(np.asarray(r, dtype=float), 1.0)
        return 1.0 - r * (1.5 - 0.5 * r * r)


KERNELS: dict[str, Kernel] = {
    kernel.name: kernel for kernel in (Gaussian(), Matern52(), Matern32(), Exponential(), Spherical())
}

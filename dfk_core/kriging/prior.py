"""The emulator's parameter vector, and a weak prior on it.

The vector holds a structure's own parameters, then the log nugget and the Box-Cox power.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from dfk_core.kriging.kernels import Array, DampedPolynomial

NUGGET, POWER = -2, -1
NO_NUGGET = -40.0
_FREEDOM = 4.0


class Kind(NamedTuple):
    """A kind of parameter: its bounds, a Newton step of the usual size, and its prior's centre and scale."""

    lower: float
    upper: float
    step: float
    centre: float
    scale: float


NUGGET_AND_POWER = [Kind(NO_NUGGET, 8.0, 3.0, 0.0, 1e3), Kind(-1.0, 2.0, 0.4, 1.0, 0.7)]


class Covariance(Protocol):
    """A correlation function on points (n, d), scaled to [0, 1] and with categories as whole numbers."""

    @property
    def categorical(self) -> NDArray[np.bool_]: ...

    @property
    def length_scales(self) -> Array:
        """The length scale (d,) along each factor."""

    @property
    def relevance(self) -> Array:
        """Weights (d,) on the factors under which near points are the well correlated ones."""

    def unwarped(self) -> Covariance: ...

    def between(self, a: Array, b: Array) -> Array:
        """The correlations (n_a, n_b)."""

    def within(self, points: Array, noise: Array) -> Array:
        """The data's covariance with noise (n,) on its diagonal. Only the lower triangle is right."""

    def derivatives(self, points: Array, matrix: Array, precision: Array, dual: Array) -> tuple[Array, Array]:
        """tr(P dK) as (k,) and dK dual as (k, n), for each of the structure's k parameters."""


class Structure(Protocol):
    """A family of covariances, and the layout of its parameters."""

    def covariance(
        self, kernel: DampedPolynomial, theta: Array, categorical: NDArray[np.bool_]
    ) -> Covariance: ...

    def prior(self, free: tuple[bool, ...]) -> Prior: ...

    def limits(self, theta: Array) -> Array:
        """Each parameter's lower bound, upper bound and usual step, as three rows."""

    def stretched(self, theta: Array, step: float) -> Array:
        """The parameters with every length scale multiplied by exp(step)."""


class Prior:
    """Independent Student distributions on `contrasts` of the parameters. Their tails let clear data win."""

    def __init__(self, contrasts: Array, centres: Array, scales: Array) -> None:
        self._contrasts = contrasts
        self._centres = centres
        self._widths = _FREEDOM * scales**2

    def loss(self, theta: Array) -> float:
        offsets = self._contrasts @ theta - self._centres
        return 0.5 * (_FREEDOM + 1) * float(np.log1p(offsets**2 / self._widths).sum())

    def slopes(self, theta: Array) -> tuple[Array, Array]:
        """The gradient, and a positive stand-in for the Hessian (that of iterated reweighting)."""
        offsets = self._contrasts @ theta - self._centres
        weighted = self._contrasts.T * ((_FREEDOM + 1) / (self._widths + offsets**2))
        return weighted @ offsets, weighted @ self._contrasts

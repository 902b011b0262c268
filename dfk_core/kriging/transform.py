"""The response's Box-Cox transform, with an inverse that stays finite wherever it is asked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, inv_boxcox

from dfk_core.kriging.kernels import Array

# The inverse follows the power law up to this ratio beyond the data, and its tangent from there on.
_REACH = 4.0


@dataclass(frozen=True)
class Transform:
    """z = boxcox(y / centre, power) / spread for a response of one sign, else (y - centre) / spread.

    `centre` is then the geometric mean, which makes likelihoods comparable across powers.
    `low` and `high` bound y / centre in the data.
    """

    centre: float
    spread: float
    power: float | None = None
    low: float = 1.0
    high: float = 1.0

    @classmethod
    def standardising(cls, y: Array) -> Transform:
        size = float(np.abs(y).max()) or 1.0  # squares of 1e200 would overflow
        return cls(float(np.median(y)), float(np.std(y / size)) * size or size)

    @classmethod
    def box_cox(cls, y: Array, power: float) -> Transform:
        centre = float(np.sign(y[0]) * np.exp(np.log(np.abs(y)).mean()))
        ratio = y / centre
        spread = float(np.sign(centre) * (np.std(np.log(ratio)) or 1.0))
        return cls(centre, spread, power, float(ratio.min()), float(ratio.max()))

    def accepts(self, y: Array) -> bool:
        if self.power is None:
            return True
        return bool(np.all((y / self.centre > self.low / _REACH) & (y / self.centre < self.high * _REACH)))

    def forward(self, y: Array) -> Array:
        if self.power is None:
            return (y - self.centre) / self.spread
        return boxcox(y / self.centre, self.power) / self.spread

    def inverse(self, z: Array) -> Array:
        if self.power is None:
            return self.centre + self.spread * z
        t = z * self.spread
        inside = np.clip(t, *boxcox([self.low / _REACH, self.high * _REACH], self.power))
        ratio = np.maximum(inv_boxcox(inside, self.power), self.low / _REACH)
        return self.centre * (ratio + (t - inside) * ratio ** (1.0 - self.power))

    def mean(self, z: Array, noise_sd: Array | float) -> Array:
        """The mean response when normal noise is added to z, by three-point Gauss-Hermite quadrature."""
        if self.power is None:
            return self.inverse(z)
        reach = np.sqrt(3.0) * noise_sd
        return (self.inverse(z - reach) + 4.0 * self.inverse(z) + self.inverse(z + reach)) / 6.0

    def sd(self, z: Array, sd: Array) -> Array:
        """A quarter of the width of z +- 2 sd in the response's units."""
        if self.power is None:
            return self.spread * sd
        return np.abs(self.inverse(z + 2.0 * sd) - self.inverse(z - 2.0 * sd)) / 4.0

    def slope(self, z: Array) -> Array:
        return self.sd(z, np.full(z.shape, 1e-4)) / 1e-4

    def __str__(self) -> str:
        if self.power is None or abs(self.power - 1.0) < 0.005:
            return "none"
        return "log" if abs(self.power) < 0.005 else f"power {self.power:.2f}"

"""The response's Box-Cox transform, with an inverse that stays finite wherever it is asked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dfk_core.kriging.kernels import Array

# The power law holds up to this ratio beyond the data, or less where its inverse grows steep.
_REACH = 4.0
_LOG = 1e-19


def _box_cox(logs: Array, power: float) -> Array:
    """From the values' logarithms. NumPy's functions are vectorised, and SciPy's `boxcox` is not."""
    return np.expm1(power * logs) / power if abs(power) > _LOG else logs


@dataclass(frozen=True)
class Transform:
    """z = boxcox(y / centre, power) / spread for a response of one sign, else (y - centre) / spread.

    `centre` is the geometric mean or the median. `low` and `high` bound y / centre in the data.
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

    def _limits(self, power: float) -> tuple[float, float]:
        steep = _REACH ** (1.0 / max(abs(1.0 - power), 1.0)) if power <= 1 else 2.0
        return self.low / (steep if power > 1 else _REACH), self.high * (_REACH if power > 1 else steep)

    def accepts(self, y: Array) -> bool:
        if self.power is None:
            return True
        low, high = self._limits(self.power)
        return bool(np.all((y / self.centre >= low) & (y / self.centre <= high)))

    def forward(self, y: Array) -> Array:
        if self.power is None:
            return (y - self.centre) / self.spread
        return _box_cox(np.log(y / self.centre), self.power) / self.spread

    def by_power(self, y: Array) -> Array:
        """The derivative of z by the power."""
        logs, power = self.log_ratio(y), self.power or 0.0
        return (_box_cox(logs, power + 1e-5) - _box_cox(logs, power - 1e-5)) / (2e-5 * self.spread)

    def log_ratio(self, y: Array) -> Array:
        """The derivative of log(dz/dy) by the power."""
        return np.zeros(len(y)) if self.power is None else np.log(y / self.centre)

    def scatter(self, means: Array, scatter: Array) -> Array:
        """Replicates' sums of squares on the transformed scale, to first order."""
        if self.power is None:
            return scatter / self.spread**2
        return scatter * ((means / self.centre) ** (self.power - 1.0) / (self.centre * self.spread)) ** 2

    def inverse(self, z: Array) -> Array:
        """Beyond its limits the power law is continued by its tangent."""
        if self.power is None:
            return self.centre + self.spread * z
        t, power, limits = z * self.spread, self.power, np.log(self._limits(self.power))
        inside = np.clip(t, *_box_cox(limits, power))
        with np.errstate(divide="ignore"):  # a limit can round to the pole
            logs = np.log1p(np.maximum(power * inside, -1.0)) / power if abs(power) > _LOG else inside
        logs = np.clip(logs, *limits)
        return self.centre * (np.exp(logs) + (t - inside) * np.exp((1.0 - power) * logs))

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

"""What each test costs, and how many a budget buys."""

import math
from dataclasses import dataclass

import numpy as np

from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array

__all__ = ["Costs"]


@dataclass(frozen=True)
class Costs:
    """The cost of each test in turn.

    Barnes's text adds a step and his program multiplies by a ratio. A falling cost stays at zero.

    Parameters
    ----------
    first : float
        The cost of the first test.
    step : float
        How much more each test costs than the one before.
    ratio : float
        How many times the one before each test costs.
    """

    first: float
    step: float = 0.0
    ratio: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.first < math.inf:
            raise InputError(f"The cost of a test must be above 0, not {self.first:g}.")
        if not 0 < self.ratio < math.inf:
            raise InputError(f"The cost ratio must be above 0, not {self.ratio:g}; 1.05 adds 5% a test.")
        if not math.isfinite(self.step):
            raise InputError(f"The cost step must be a number, not {self.step:g}.")
        if self.step and self.ratio != 1:
            raise InputError("Give a cost step or a cost ratio, not both.")

    def each(self, count: int) -> Array:
        """The cost of each of the first `count` tests."""
        number = np.arange(count, dtype=float)
        with np.errstate(over="ignore"):
            return np.maximum(self.first * self.ratio**number + self.step * number, 0.0)

    def running_total(self, count: int) -> Array:
        """The cost so far after each of the first `count` tests."""
        with np.errstate(over="ignore"):
            return self.each(count).cumsum()

    def affordable(self, budget: float, most: int) -> int:
        """How many tests the budget pays for, up to `most`."""
        if not self.first <= budget:
            raise InputError(
                f"A budget of {budget:,.10g} pays for no test. The least budget is {self.first:,.10g}."
            )
        # Three tests at 0.1 must fit a budget of 0.3.
        return int(np.searchsorted(self.running_total(most), budget * (1 + 1e-12), side="right"))

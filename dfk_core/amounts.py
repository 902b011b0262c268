"""Sizes that users give as a number or as a percentage: tolerances, noise and target errors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dfk_core.errors import InputError

if TYPE_CHECKING:
    from dfk_core.kriging.kernels import Array


@dataclass(frozen=True)
class Amount:
    """A size in the response's units, or a percentage of some level."""

    value: float
    percent: bool = False

    @classmethod
    def parse(cls, given: object, name: str, allow_zero: bool = False) -> Amount:
        """From a number, or from text such as "0.5" or "2%". Messages call it `name`."""
        if isinstance(given, Amount):
            return given
        text = str(given).strip()
        try:
            size = float(text.removesuffix("%"))
        except ValueError:
            size = math.nan
        if not math.isfinite(size) or size < 0 or (size == 0 and not allow_zero):
            raise InputError(
                f"The {name} is {given!r}. Give a {'non-negative' if allow_zero else 'positive'} number in "
                "the response's units, such as 0.5, or a percentage, such as 2%."
            )
        return cls(size, text.endswith("%"))

    def of(self, level: float) -> float:
        return abs(level) * self.value / 100 if self.percent else self.value

    def at(self, levels: Array) -> Array:
        import numpy as np

        return np.abs(levels) * self.value / 100 if self.percent else np.full(len(levels), self.value)

    def plain(self) -> float | str:
        return str(self) if self.percent else self.value

    def __str__(self) -> str:
        return f"{self.value:g}{'%' * self.percent}"

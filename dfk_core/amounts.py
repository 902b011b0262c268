"""Sizes that users give as a number or as a percentage: tolerances, noise and target errors."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dfk_core.errors import InputError

if TYPE_CHECKING:
    from dfk_core.kriging.kernels import Array

_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0}
_UNIT_WORDS = {"sec": "s", "second": "s", "minute": "min", "hour": "h", "day": "d", "week": "w"}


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


@dataclass(frozen=True)
class Tolerance(Amount):
    """The largest difference that does not matter, such as "5% or 0.2 within 30".

    Attributes
    ----------
    floor : float
        The least that a percentage comes to, in the response's units.
    width : float
        For curves, how far along the index the model may be early or late.
    width_unit : str
        The width's unit of time, or "" if it is in the index's own units.
    """

    floor: float = 0.0
    width: float = 0.0
    width_unit: str = ""

    @classmethod
    def parse(cls, given: object, name: str = "tolerance", allow_zero: bool = False) -> Tolerance:
        """From a size, or "PERCENT or SIZE" for the larger of two, with "within WIDTH" after either."""
        if isinstance(given, Tolerance):
            return given
        if isinstance(given, Amount):
            return cls(given.value, given.percent)
        if not isinstance(given, str):
            return cls(Amount.parse(given, name, allow_zero).value)
        height, within, width = given.lower().partition("within")
        parts = [Amount.parse(part.strip(), name, allow_zero) for part in height.split(" or ")]
        size, *floors = sorted(parts, key=lambda part: not part.percent)
        if floors and (len(floors) > 1 or floors[0].percent or not size.percent):
            raise InputError(
                f"The {name} is {given!r}. Join one percentage and one number, as in '5% or 0.2'."
            )
        floor = floors[0].value if floors else 0.0
        length, unit = _width(width, given, name) if within else (0.0, "")
        return cls(size.value, size.percent, floor, length, unit)

    @property
    def reach(self) -> float:
        """The width in seconds if it has a unit, and otherwise as it was given."""
        return self.width * _SECONDS.get(self.width_unit, 1.0)

    def of(self, level: float) -> float:
        return max(super().of(level), self.floor)

    def at(self, levels: Array) -> Array:
        return super().at(levels).clip(min=self.floor)

    def plain(self) -> float | str:
        return str(self) if self.percent or self.width else self.value

    def __str__(self) -> str:
        floor = f" or {self.floor:g}" if self.floor else ""
        width = f" within {self.width:g} {self.width_unit}".rstrip() if self.width else ""
        return super().__str__() + floor + width


def _width(text: str, given: str, name: str) -> tuple[float, str]:
    if found := re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)\s*", text):
        unit = _UNIT_WORDS.get(found[2].removesuffix("s"), found[2])
        if math.isfinite(float(found[1])) and (not unit or unit in _SECONDS):
            return float(found[1]), unit
    raise InputError(
        f"The {name} is {given!r}. After 'within', give a width in the index's units, such as 30, or with "
        f"one of the units {', '.join(_SECONDS)}."
    )

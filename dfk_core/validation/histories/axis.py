"""The index as plain numbers for the arithmetic, and as people write it for the results."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dfk_core.curves.curve import DATES, Array, Index, positions
from dfk_core.validation.histories.results import Stamp
from dfk_core.words import amount, number

_DURATIONS = (("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0))


@dataclass(frozen=True)
class Axis:
    """An index. If it holds dates, positions are seconds since `origin`, and stamps are written to `unit`."""

    name: str
    origin: np.datetime64 | None = None
    unit: str = "s"

    @classmethod
    def of(cls, name: str, stamps: Index) -> Axis:
        """The axis on which these stamps lie."""
        if stamps.dtype != DATES:
            return cls(name)
        sample = stamps[:: len(stamps) // 1000 + 1]
        sample = np.concatenate([sample, stamps[:100]])
        units = (unit for unit in ("D", "s", "ms") if np.all(sample == sample.astype(f"datetime64[{unit}]")))
        return cls(name, stamps.min().astype("datetime64[D]").astype(DATES), next(units, "us"))

    @property
    def dated(self) -> bool:
        return self.origin is not None

    def positions(self, stamps: Index) -> Array:
        return positions(stamps, self.origin)

    def stamps(self, at: Array, exact: bool = False) -> list[Stamp]:
        """Positions as values for JSON. Unless `exact`, dates are as coarse as the measured ones."""
        if self.origin is None:
            return list(at.tolist())
        dates = self.origin + np.rint(at * 1e6).astype("timedelta64[us]")
        unit = "s" if exact and self.unit == "D" and np.any(at % 86400) else self.unit
        return [text.replace("T", " ") for text in dates.astype(f"datetime64[{unit}]").astype(str).tolist()]

    def stamp(self, at: float) -> Stamp:
        return self.stamps(np.array([at]))[0]

    def text(self, at: float) -> str:
        return number(self.stamp(at), 5)

    def span(self, start: float, end: float) -> str:
        """Such as "from about 2024-07-01 to 2024-08-26", or "at time = 30"."""
        if start == end:
            return f"at {self.text(start)}" if self.dated else f"at {self.name} = {self.text(start)}"
        span = f"from about {self.text(start)} to {self.text(end)}"
        return span if self.dated else f"for {self.name} {span}"

    def length(self, size: float) -> str:
        """A distance along the index, with a unit of time if it holds dates."""
        if not self.dated:
            return f"{amount(size, digits=2)} in {self.name}"
        unit, seconds = next(((u, s) for u, s in _DURATIONS if size >= 1.5 * s), ("seconds", 1.0))
        return amount(size / seconds, unit, digits=2)

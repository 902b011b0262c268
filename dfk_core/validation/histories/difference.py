"""How one run's curve differs between two versions of a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from dfk_core.amounts import Tolerance
from dfk_core.curves.curve import ROUNDING, Curve
from dfk_core.validation.errors.rounding import FLOATING
from dfk_core.validation.histories.axis import Axis
from dfk_core.validation.histories.results import ChangedHistory, Trace
from dfk_core.validation.histories.traces import extremes
from dfk_core.validation.histories.tube import tube
from dfk_core.validation.results import Region


class Difference:
    """The new curve against the tube round the old one, at the stamps of both and on both sides of events."""

    def __init__(self, old: Curve, new: Curve, tolerance: Tolerance | None) -> None:
        self.old = old
        self.new = new
        self._tolerance = tolerance
        stamps = np.union1d(old.index, new.index)
        stamps = stamps[~np.isnan(old.at(stamps) + new.at(stamps))]
        self._at = np.repeat(stamps, 2)
        self._before, self._after = (
            np.column_stack([curve.at(stamps, before=True), curve.at(stamps)]).ravel() for curve in (old, new)
        )
        rounding = FLOATING * np.abs(self._before) + 1e-14 * np.abs(old.values).max()
        self.change = self._after - self._before
        self.change[np.abs(self.change) <= rounding] = 0.0
        if tolerance is not None and tolerance.width:
            self._low, self._high = (edge - self._before for edge in tube(old, tolerance, self._at))
        else:
            self._high = np.zeros(len(self._at)) if tolerance is None else tolerance.at(self._before)
            self._low = -self._high
        self._beyond = np.maximum(self.change - self._high, self._low - self.change) - rounding
        self._end_shift = np.abs(new.index[[0, -1]] - old.index[[0, -1]]).max() - ROUNDING * np.ptp(old.index)

    @property
    def none(self) -> bool:
        """Whether the curves are the same but for rounding."""
        return not self.change.any() and bool(self._end_shift <= 0)

    @property
    def excess(self) -> float:
        """How far the new curve is beyond the tube at worst. Negative if it is inside."""
        return float(self._beyond.max(initial=-np.inf))

    @property
    def outside(self) -> bool:
        return self.excess > 0

    @property
    def moved_end(self) -> bool:
        """Whether it starts or ends further from the old one than the tube is wide."""
        return bool(self._end_shift > (self._tolerance.reach if self._tolerance else 0.0))

    @property
    def values_at_worst(self) -> tuple[float, float]:
        """The old and the new value where they are furthest apart."""
        if not len(self.change):
            return float(self.old.values[-1]), float(self.new.values[-1])
        place = np.abs(self.change).argmax()
        return float(self._before[place]), float(self._after[place])

    def region(self, axis: Axis, site: dict[str, Any], where: str) -> Region:
        """The stretch outside the tube that holds the worst point. `where` ends its description."""
        worst = int(self._beyond.argmax())
        ends = np.flatnonzero((self._beyond <= 0) | (self.change * self.change[worst] <= 0))
        first = ends[ends < worst].max(initial=-1) + 1
        last = ends[ends > worst].min(initial=len(self._at)) - 1
        change = self.change[first : last + 1]
        peak = first + int(np.abs(change).argmax())
        return Region(
            description=axis.span(self._at[first], self._at[last]) + where,
            bounds={axis.name: axis.stamps(self._at[[first, last]])},
            size=float(change.mean()),
            peak=float(self.change[peak]),
            at={axis.name: axis.stamp(self._at[peak])} | site,
            drivers={},
        )

    def history(self, axis: Axis, site: dict[str, Any]) -> ChangedHistory:
        """What the report draws. The new curve stands where a validation has the measurements."""
        old = extremes(self.old.values)
        new = extremes(self.new.values)
        kept = extremes(self.change)
        edges = tube(self.old, self._tolerance, self.old.index[old]) if self._tolerance else None
        record = {
            "index": axis.stamps(self.new.index[new], exact=True),
            "observed": self.new.values[new].tolist(),
        }
        trace = Trace(
            factors=site,
            records=[record],
            model_index=axis.stamps(self.old.index[old], exact=True),
            model=self.old.values[old].tolist(),
            tube_lower=edges[0].tolist() if edges else None,
            tube_upper=edges[1].tolist() if edges else None,
            index=axis.stamps(self._at[kept], exact=True),
            gap=self.change[kept].tolist(),
            gap_lower=self._low[kept].tolist() if edges else None,
            gap_upper=self._high[kept].tolist() if edges else None,
            band_index=[],
            estimate=[],
            lower=[],
            upper=[],
        )
        return ChangedHistory(axis.name, trace)

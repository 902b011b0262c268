"""What a verdict on a curve holds beyond a verdict on a number."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

Stamp = float | str
"""A value of the index: a number, or a date in ISO 8601."""


@dataclass(frozen=True)
class Trace:
    """The histories at one site, for plots. Long ones are thinned in a way that keeps their extremes.

    Attributes
    ----------
    factors : dict
        The site.
    records : list of dict
        Each measured record's `index` and `observed` values, with those that the model does not cover.
    model_index, model : list
        The simulated curve, which is the mean of the runs if there are several.
    tube_lower, tube_upper : list of float, or None
        The tolerance round the simulated curve, at `model_index`.
    index, gap : list
        Measured minus simulated, averaged over the records.
    gap_lower, gap_upper : list of float, or None
        The gaps that the tolerance allows, at `index`.
    band_index, estimate, lower, upper : list
        The moving average of the gap on which the verdict rests, and its confidence band.
    """

    factors: dict[str, Any]
    records: list[dict[str, list[Any]]]
    model_index: list[Stamp]
    model: list[float]
    tube_lower: list[float] | None
    tube_upper: list[float] | None
    index: list[Stamp]
    gap: list[float]
    gap_lower: list[float] | None
    gap_upper: list[float] | None
    band_index: list[Stamp]
    estimate: list[float]
    lower: list[float]
    upper: list[float]


@dataclass(frozen=True)
class Lag:
    """A shift along the index that explains most of the gap.

    Attributes
    ----------
    shift : float
        How late the model is, in the index's units or in seconds for dates. Negative if it is early.
    explained : float
        The share of the mean squared gap, beyond the scatter of single readings, that the shift removes.
    rmse : float
        The RMSE after the shift.
    """

    shift: float
    explained: float
    rmse: float


@dataclass(frozen=True)
class History:
    """How one response's curves were compared.

    Attributes
    ----------
    index : str
        The index's name.
    dated : bool
        Whether the index holds dates.
    start, end : float or str
        The first and last stamp that were compared.
    points, left_out : int
        How many readings were compared, and how many were not because the model does not cover them.
    records, sites : int
        How many measured curves there are, and at how many settings of the factors.
    correlation : float
        Of neighbouring errors, as stated or as estimated.
    correlation_stated : bool
        Which of those it is.
    explained : float or None
        The share of the measured variance that the model explains, whatever its bias.
    drift : bool
        Whether the gap changes so slowly that a drifting instrument would look the same.
    lag : Lag or None
        The shift that explains most of the gap, if one does.
    window : int or None
        With a tolerance, how many neighbouring readings were averaged to reach the verdict.
    traces : list of Trace
        The worst sites first, and at most twelve.
    """

    index: str
    dated: bool
    start: Stamp
    end: Stamp
    points: int
    left_out: int
    records: int
    sites: int
    correlation: float
    correlation_stated: bool
    explained: float | None
    drift: bool
    lag: Lag | None
    window: int | None
    traces: list[Trace]

    def scope(self) -> str:
        """What was compared, as a phrase."""
        ends = [end if isinstance(end, str) else f"{end:.6g}" for end in (self.start, self.end)]
        records = f" in {self.records:,} records" * (self.records > 1)
        readings = f"{self.points:,} reading{'s' * (self.points != 1)}"
        return f"{readings}{records}, {self.index} from {ends[0]} to {ends[1]}"


@dataclass(frozen=True)
class ChangedHistory:
    """In a comparison of two versions, the run whose curve changed most.

    Attributes
    ----------
    index : str
        The index's name.
    trace : Trace
        Its `model` is the baseline's curve, and its one record is the current curve.
    """

    index: str
    trace: Trace

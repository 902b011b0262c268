"""`Curve`: one response of one run, along an index of numbers or dates. Importing it loads only NumPy."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfk_core.arrays import as_floats
from dfk_core.errors import InputError

Array = NDArray[np.float64]
Index = NDArray[Any]
"""float64, or datetime64[ns] without a time zone."""

DATES = np.dtype("datetime64[ns]")
ROUNDING = 1e-9
"""A stamp within this share of a curve's span from its end is at the end: 0.1 added ten times is under 1."""
_STAMPS_IN_USE: WeakValueDictionary[int, Index] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Curve:
    """Values along an index, joined by straight lines. Two curves are equal when their contents are.

    Parameters
    ----------
    index : array_like, shape (n,)
        Numbers or dates, in any order and at any spacing. They are sorted, and dates with a time zone
        become UTC. A stamp may repeat at an event: its first value is the one before the event.
    values : array_like, shape (n,)
        Finite numbers.

    Raises
    ------
    InputError
        If there are no points, the lengths differ, or a stamp or a value is missing.

    Examples
    --------
    >>> Curve([0, 1, 1, 2], [0, 10, 5, 7]).at([0.5, 1, 3])
    array([ 5.,  5., nan])
    """

    index: Index
    values: Array

    def __init__(self, index: ArrayLike, values: ArrayLike) -> None:
        stamps = as_index(index)
        try:
            numbers = as_floats(values)
        except (TypeError, ValueError) as error:
            raise InputError(f"A curve's values must be numbers ({error}).") from error
        if numbers.shape != stamps.shape:
            raise InputError(
                f"A curve needs one value for each of its {len(stamps):,} index values, "
                f"but its values have shape {numbers.shape}."
            )
        if not len(stamps):
            raise InputError("A curve needs at least one point, but this one is empty.")
        if not np.isfinite(numbers).all():
            first = int(np.argmin(np.isfinite(numbers)))
            raise InputError(f"A curve's value at {stamps[first]} is {numbers[first]}, not a finite number.")
        if np.any(stamps[1:] < stamps[:-1]):
            order = np.argsort(stamps, kind="stable")
            stamps = stamps[order]
            numbers = numbers[order]
        object.__setattr__(self, "index", stamps)
        object.__setattr__(self, "values", numbers)

    def __len__(self) -> int:
        return len(self.index)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Curve)
            and self.dated == other.dated
            and np.array_equal(self.index, other.index)
            and np.array_equal(self.values, other.values)
        )

    def __repr__(self) -> str:
        return f"<Curve of {len(self):,} points from {self.index[0]} to {self.index[-1]}>"

    @property
    def dated(self) -> bool:
        """Whether the index holds dates."""
        return self.index.dtype == DATES

    def at(self, index: ArrayLike, *, before: bool = False) -> Array:
        """Interpolate linearly, and never extrapolate.

        Parameters
        ----------
        index : array_like, shape (m,)
            Where to read the curve, in any order: dates if the curve has dates, and otherwise numbers.
        before : bool
            At a repeated stamp, give the value before the event instead of the one after it.

        Returns
        -------
        ndarray, shape (m,)
            The values, with NaN before the curve's start and after its end.
        """
        wanted = as_index(index)
        if len(wanted) and wanted.dtype != self.index.dtype:
            has, asked = ("dates", "numbers") if self.dated else ("numbers", "dates")
            raise InputError(f"This curve's index holds {has}, so it cannot be read at {asked}.")
        origin = self.index[0] if self.dated else None
        below, above, share = bracket(positions(self.index, origin), positions(wanted, origin), before=before)
        return self.values[below] + share * (self.values[above] - self.values[below])


def sharing_stamps(curve: Curve) -> Curve:
    """An equal curve, with the index array of an earlier one if they are the same. It halves their memory."""
    key = hash(curve.index.tobytes())
    stamps = _STAMPS_IN_USE.get(key)
    if stamps is None or stamps.dtype != curve.index.dtype or not np.array_equal(stamps, curve.index):
        stamps = _STAMPS_IN_USE[key] = curve.index.copy()
    return Curve(stamps, curve.values.copy())


def as_index(index: ArrayLike) -> Index:
    """Numbers as float64, or dates as datetime64[ns] (in UTC if they had a zone), in the order given.

    Durations become seconds. Text is refused: reading dates from text is the table reader's work.
    """
    if np.ma.is_masked(index):
        row = np.argmax(np.ma.getmaskarray(np.ma.asarray(index)))
        raise InputError(f"An index has no finite number in row {row}, counting from 0.")
    stamps = np.atleast_1d(np.asarray(index))
    if stamps.ndim != 1:
        raise InputError(f"An index must be one column of values, not an array of shape {stamps.shape}.")
    if stamps.dtype == object and len(stamps) and isinstance(stamps[0], date):
        import pandas as pd

        stamps = pd.to_datetime(stamps, utc=True, errors="coerce").tz_localize(None).to_numpy()
    if stamps.dtype.kind == "M":
        dates = stamps.astype(DATES, copy=False)
        if np.isnat(dates).any():
            raise InputError(f"An index has no date in row {np.argmax(np.isnat(dates))}, counting from 0.")
        if stamps.dtype != DATES and np.any(np.abs(dates.astype(stamps.dtype) - stamps).astype(np.int64) > 1):
            raise InputError("An index's dates must lie between the years 1678 and 2261. Use numbers.")
        return dates
    if stamps.dtype.kind == "m":
        stamps = stamps / np.timedelta64(1, "s")
    try:
        numbers = stamps.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"An index must hold numbers or dates ({error}).") from error
    if not np.isfinite(numbers).all():
        row = np.argmin(np.isfinite(numbers))
        raise InputError(f"An index has no finite number in row {row}, counting from 0.")
    return numbers


def positions(index: Index, origin: np.datetime64 | None = None) -> Array:
    """An index as numbers. Numbers stay as they are; dates become seconds since `origin`, or since 1970."""
    if index.dtype != DATES:
        return index
    return (index - (np.datetime64(0, "ns") if origin is None else origin)) / np.timedelta64(1, "s")


def bracket(
    known: Array, wanted: Array, *, before: bool = False
) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
    """Where each wanted position lies among sorted known ones, to interpolate many curves on one grid.

    Returns
    -------
    below, above : ndarray of int, shape (m,)
        The places in `known` on either side.
    share : ndarray, shape (m,)
        How far it is from `below` to `above`; NaN outside the known span.
    """
    start = known[0]
    end = known[-1]
    slack = ROUNDING * (end - start) + 4 * np.spacing(max(abs(start), abs(end)))
    inside = np.clip(wanted, start, end)
    if before:
        above = np.searchsorted(known, inside, side="left")
        below = np.where(known[above] == inside, above, above - 1)
    else:
        below = np.searchsorted(known, inside, side="right") - 1
        above = np.minimum(below + 1, len(known) - 1)
    width = known[above] - known[below]
    share = (inside - known[below]) / np.where(width > 0, width, 1.0)
    share[np.abs(wanted - inside) > slack] = np.nan
    return below, above, share


def stamp_text(stamp: Any) -> str:
    """A number or a date of an index, for a sentence. Midnight is shown as the plain date."""
    if isinstance(stamp, np.datetime64):
        return str(np.datetime_as_string(stamp, unit="auto")).replace("T", " ")
    return stamp if isinstance(stamp, str) else f"{stamp:.6g}"

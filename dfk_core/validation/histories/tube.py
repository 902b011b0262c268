"""The tolerance round a curve: the envelope of a rectangle that slides along it."""

from __future__ import annotations

import numpy as np

from dfk_core.amounts import Amount, Tolerance
from dfk_core.curves.curve import Array, Curve
from dfk_core.errors import InputError


def checked_tolerance(given: Amount | None, dated: bool) -> Tolerance | None:
    """The tolerance, once its width is known to have a meaning along this index."""
    if given is None:
        return None
    tolerance = Tolerance.parse(given)
    if tolerance.width and dated and not tolerance.width_unit:
        raise InputError(
            f"The tolerance is '{tolerance}', and the index holds dates. Give the width a unit, as in "
            f"'{tolerance} d' or '{tolerance} h'."
        )
    if tolerance.width and tolerance.width_unit and not dated:
        raise InputError(
            f"The tolerance is '{tolerance}', but the index holds numbers, whose unit is not known. Give the "
            "width as a plain number in the index's own units. Times of day and durations count in seconds."
        )
    return tolerance


def tube(reference: Curve, tolerance: Tolerance, at: Array) -> tuple[Array, Array]:
    """The least and the greatest value that the tolerance allows at each position.

    Parameters
    ----------
    reference : Curve
        The curve, on an index of numbers. A percentage is of its values.
    tolerance : Tolerance
        The rectangle's half-height and half-width.
    at : ndarray, shape (m,)
        Positions within the curve's span.
    """
    start = reference.index[0]
    end = reference.index[-1]
    left = np.clip(at - tolerance.reach, start, end)
    right = np.clip(at + tolerance.reach, start, end)
    least = _highest(reference.index, -reference.values, left, right)
    most = _highest(reference.index, reference.values, left, right)
    # A value plus its tolerance is convex in the value, so its extremes are at the value's extremes.
    extremes = np.stack([-least, most])
    heights = tolerance.at(extremes.ravel()).reshape(extremes.shape)
    return np.min(extremes - heights, axis=0), np.max(extremes + heights, axis=0)


def _highest(index: Array, values: Array, left: Array, right: Array) -> Array:
    """The greatest value of a broken line between each left and right."""
    highest = np.maximum(np.interp(left, index, values), np.interp(right, index, values))
    first = np.searchsorted(index, left, side="left")
    count = np.searchsorted(index, right, side="right") - first
    # maxima[i] is the greatest of `length` values from i on, and two such stretches cover any range.
    maxima = values
    length = 1
    while length <= count.max(initial=0):
        due = np.flatnonzero((count >= length) & (count < 2 * length))
        inner = np.maximum(maxima[first[due]], maxima[first[due] + count[due] - length])
        highest[due] = np.maximum(highest[due], inner)
        maxima = np.maximum(maxima[:-length], maxima[length:])
        length *= 2
    return np.asarray(highest)

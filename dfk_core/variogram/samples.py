"""Measurements made ready for a variogram: no gaps, and one value at each location."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfk_core.arrays import as_floats
from dfk_core.errors import InputError
from dfk_core.groups import Groups
from dfk_core.kriging.data import distinct_rows
from dfk_core.kriging.kernels import Array
from dfk_core.tables.table import places

# Squared distances and fourth powers of the values must not overflow.
_LARGEST = 1e60


class Samples:
    """Measurements of one variable in space.

    Rows with a gap are left out, and values at one location are averaged. The attribute `notes` says so.

    Parameters
    ----------
    points : array of shape (n, d), or (n,) on a line
    values : array of shape (n,)
    name : str
        What messages call the variable.
    rows : array of shape (n,), optional
        The number by which messages name each row. By default 0 to n - 1.
    unit : str
        What messages call a row, such as "line".
    """

    def __init__(
        self,
        points: ArrayLike,
        values: ArrayLike,
        *,
        name: str = "value",
        rows: ArrayLike | None = None,
        unit: str = "row",
    ) -> None:
        x, z = as_points(points), as_floats(values)
        if z.shape != (len(x),):
            raise InputError(f"There are {len(x)} points but the values have shape {z.shape}. Give one each.")
        self.points, self.values, self.name, self.unit = x, z, name, unit
        self.rows = np.arange(len(x)) if rows is None else np.asarray(rows)
        self.notes: tuple[str, ...] = ()
        table = np.column_stack([x, z])
        huge = np.asarray((np.abs(table) > _LARGEST).any(axis=1))
        if huge.any():
            raise InputError(
                f"A number is infinite or beyond {_LARGEST:g} ({self.where(huge)}). "
                "If it stands for 'missing', give it as the missing-value code."
            )
        gaps = np.asarray(np.isnan(table).any(axis=1))
        if gaps.all():
            raise InputError(f"No row has both coordinates and a value of '{name}'.")
        if gaps.any():
            self.notes += (f"Left out {gaps.sum()} of {len(x)} rows with a gap ({self.where(gaps)}).",)
        self._keep(~gaps)
        self._merge_repeats()

    def __len__(self) -> int:
        return len(self.values)

    @property
    def diagonal(self) -> float:
        """The length of the bounding box's diagonal."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    @property
    def span(self) -> int:
        """The number of dimensions that the points fill: 1 if they lie on one line."""
        spread = np.linalg.svd(self.points - self.points.mean(axis=0), compute_uv=False)
        return int((spread > 1e-6 * spread[0]).sum())

    def where(self, chosen: NDArray[np.bool_] | slice = slice(None)) -> str:
        """Such as "lines 4, 9 and 12"."""
        return places(self.unit, self.rows[chosen].tolist())

    def with_values(self, values: ArrayLike, name: str) -> Samples:
        """The same locations with other values (n,), of the variable called `name`."""
        other = copy.copy(self)
        other.values, other.name = as_floats(values), name
        return other

    def log(self) -> Samples:
        """The natural logarithms."""
        if (bad := self.values <= 0).any():
            raise InputError(
                f"'{self.name}' is zero or negative at {self.where(bad)}, so it has no logarithm. Replace "
                "such values (by half the detection limit, say), mark them as missing, or use no log."
            )
        return self.with_values(np.log(self.values), f"ln({self.name})")

    def indicator(self, threshold: float) -> Samples:
        """1 where the value exceeds the threshold, else 0."""
        low, high = self.values.min(), self.values.max()
        self.require_variation()
        if not low <= threshold < high:
            raise InputError(
                f"The threshold {threshold:g} does not divide the values of '{self.name}'. "
                f"Choose one of at least {low:g} and below {high:g}."
            )
        return self.with_values(self.values > threshold, f"{self.name} > {threshold:g}")

    def thinned(self, most: int) -> Samples:
        """At most this many, drawn at random but the same each time."""
        other = copy.copy(self)
        if len(self) > most:
            other._keep(np.sort(np.random.default_rng(0).choice(len(self), most, replace=False)))
        return other

    def require_variation(self) -> None:
        """Raise an InputError if the data are at one location, or all have one value."""
        if len(self) == 1:
            raise InputError(f"All the data are at one location ({self.where()}). A variogram needs more.")
        if np.ptp(self.values) <= 1e-14 * np.abs(self.values).max():
            raise InputError(
                f"'{self.name}' is constant: it is {self.values[0]:g} at all {len(self)} locations "
                f"({self.where()}). So it has no variogram, and its map is that value. Check the column."
            )

    def _keep(self, chosen: NDArray) -> None:
        self.points, self.values, self.rows = self.points[chosen], self.values[chosen], self.rows[chosen]

    def _merge_repeats(self) -> None:
        first, site = distinct_rows(self.points)
        if len(first) == len(self):
            return
        groups = Groups.of(self.values, site, len(first))
        repeated = groups.count > 1
        self.notes += (
            f"Averaged the values at {repeated.sum()} repeated location(s) ({self.where(repeated[site])}).",
        )
        self._keep(first)
        self.values = groups.mean


def as_points(points: ArrayLike, dimensions: int | None = None) -> Array:
    """Coordinates as (n, d). Given `dimensions` they are targets, which must be finite; one may be flat."""
    x = as_floats(points)
    if x.ndim < 2:
        x = x.reshape(1, -1) if dimensions and dimensions > 1 else x.reshape(-1, 1)
    if x.ndim != 2 or not x.size or x.shape[1] != (dimensions or x.shape[1]):
        raise InputError(f"Points must have shape (n, {dimensions or 'd'}) with n > 0, not {x.shape}.")
    if dimensions and (bad := ~(np.abs(x) <= _LARGEST).all(axis=1)).any():
        raise InputError(
            f"A target has no usable coordinates ({places('row', np.flatnonzero(bad).tolist())})."
        )
    return np.ascontiguousarray(x)

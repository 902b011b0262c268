"""The emulator's data: checked, scaled to the unit cube, and with replicates folded into means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfk_core.arrays import as_floats
from dfk_core.errors import InputError
from dfk_core.groups import Groups
from dfk_core.kriging.kernels import Array


class NotNumbersError(InputError, TypeError):
    """A TypeError too, as scikit-learn expects."""


def as_numbers(values: ArrayLike, name: str) -> Array:
    if hasattr(values, "dtype") and np.iscomplexobj(values):
        raise InputError(f"Complex data not supported: {name} must hold real numbers.")
    try:
        array = np.array(as_floats(values), order="C", ndmin=1)
    except (TypeError, ValueError) as error:
        raise NotNumbersError(
            f"{name} must hold numbers only ({error}). Give categories numeric labels."
        ) from error
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(array))[0, 0]
        raise InputError(
            f"{name} has a NaN or infinite value in row {row}, counting from 0, or a masked one. "
            "Fill or drop it."
        )
    return array


def as_points(X: ArrayLike, dimensions: int | None = None) -> Array:
    points = as_numbers(X, "X")
    if points.ndim == 1 and dimensions in (None, 1):
        points = points[:, None]
    if points.ndim != 2 or points.shape[1] != (dimensions or points.shape[1]):
        raise InputError(
            f"X must have shape (points, {dimensions or 'factors'}), not {points.shape}. Reshape your data."
        )
    if not points.shape[1]:
        raise InputError(f"X has 0 feature(s) (shape={points.shape}) while a minimum of 1 is required.")
    return points


@dataclass(frozen=True)
class Sample:
    """Distinct points in order of first appearance; `scatter` is the sum of squares about each mean."""

    points: Array
    means: Array
    counts: Array
    scatter: Array

    @classmethod
    def folding(cls, X: ArrayLike, y: ArrayLike) -> Sample:
        points, values = as_points(X), as_numbers(y, "y")
        if values.shape not in ((len(points),), (len(points), 1)):
            raise InputError(
                f"y must have one value for each of X's {len(points)} rows, not shape {values.shape}."
            )
        if len(points) < 2:
            raise InputError(f"Kriging needs at least 2 rows, but X has {len(points)} sample(s).")
        if values.any() and not 1e-140 < np.abs(values).max() < 1e140:
            raise InputError(
                "y is outside 1e-140 to 1e140 in size, so its variance cannot be held. Rescale it."
            )
        first, place = distinct_rows(points)
        groups = Groups.of(values.ravel(), place, len(first))
        return cls(points[first], groups.mean, groups.count, groups.squares)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def runs(self) -> float:
        return float(self.counts.sum())

    @property
    def replicated(self) -> bool:
        """Whether replicates differ, which proves noise."""
        return bool(self.scatter.any())

    def take(self, rows: NDArray[np.intp] | slice) -> Sample:
        return Sample(self.points[rows], self.means[rows], self.counts[rows], self.scatter[rows])

    def single(self) -> Sample:
        """The same means, each counted once."""
        return replace(self, counts=np.ones(len(self)), scatter=np.zeros(len(self)))

    def continues(self, earlier: Sample) -> bool:
        return np.array_equal(self.points[: len(earlier)], earlier.points)


def distinct_rows(points: Array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The index of each distinct row's first appearance, in order, and each row's place among those."""
    if np.diff(np.sort(points[:, 0])).all():
        return np.arange(len(points)), np.arange(len(points))
    keys = np.ascontiguousarray(points + 0.0).view(f"V{8 * points.shape[1]}").ravel()  # + 0.0 turns -0 to 0
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[group]


@dataclass(frozen=True)
class Scaling:
    """Maps the data's ranges to [0, 1], and each category's label to its rank among `labels`."""

    low: Array
    span: Array
    labels: dict[int, Array]

    @classmethod
    def spanning(cls, points: Array, categorical: Sequence[int]) -> Scaling:
        d = points.shape[1]
        if outside := [column for column in categorical if column not in range(d)]:
            raise InputError(f"categorical names column {outside[0]!r}, but X has columns 0 to {d - 1}.")
        low, span, size = points.min(axis=0), np.ptp(points, axis=0), np.abs(points).max(axis=0)
        # Differences in the last digits are rounding, which must not be blown up into a factor.
        span = np.where(span > 1e-14 * size, span, np.where(size > 0, size, 1.0))
        return cls(low, span, {int(column): np.unique(points[:, column]) for column in categorical})

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Scaling:
        """From a model file, in which the columns' numbers have become text."""
        labels = {int(column): values for column, values in state["labels"].items()}
        return cls(state["low"], state["span"], labels)

    @property
    def categorical(self) -> NDArray[np.bool_]:
        return np.array([column in self.labels for column in range(len(self.low))])

    def knows(self, points: Array) -> bool:
        return all(np.isin(points[:, column], labels).all() for column, labels in self.labels.items())

    def __call__(self, points: Array) -> Array:
        unit = (points - self.low) / self.span
        for column, labels in self.labels.items():
            values = points[:, column]
            rank = np.minimum(np.searchsorted(labels, values), len(labels) - 1)
            unseen = len(labels) + np.unique(values, return_inverse=True)[1]
            unit[:, column] = np.where(labels[rank] == values, rank, unseen)
        return unit

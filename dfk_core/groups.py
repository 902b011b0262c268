"""Repeated values folded by place: the replicates of a run, or the measurements at one site."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Groups:
    """For each group: its number of values, their mean, and their squares about it."""

    count: Array
    mean: Array
    squares: Array

    @classmethod
    def of(cls, values: Array, labels: NDArray[np.intp], size: int) -> Groups:
        count = np.bincount(labels, minlength=size).astype(float)
        # Measured from each group's first value, equal values keep their mean and have no squares at all.
        anchor = np.zeros(size)
        anchor[labels[::-1]] = values[::-1]
        offsets = values - anchor[labels]
        shift = np.bincount(labels, offsets, size) / np.maximum(count, 1)
        squares = np.bincount(labels, (offsets - shift[labels]) ** 2, size)
        return cls(count, anchor + shift, squares.astype(float))

    @property
    def dof(self) -> Array:
        return np.maximum(self.count - 1, 0)

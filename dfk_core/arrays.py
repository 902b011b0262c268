"""Users' arrays as floats, without the numbers that hide under a mask."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfk_core.errors import InputError


def as_floats(values: ArrayLike) -> NDArray[np.float64]:
    """An array of floats in which each masked entry is NaN. It may share memory with `values`.

    `numpy.asarray` drops a mask and keeps what lies under it, often a fill value such as 1e20.
    """
    if isinstance(values, np.ma.MaskedArray):
        filled = np.full(values.shape, np.nan)
        present = ~np.ma.getmaskarray(values)
        filled[present] = values.data[present]
        return filled
    if isinstance(values, list | tuple) and any(_holds_mask(item) for item in values):
        return np.array([as_floats(item) for item in values])
    return np.asarray(values, dtype=float)


def without_gaps(values: ArrayLike, name: str) -> NDArray[np.float64]:
    """`as_floats`, for an argument `name` in which a masked or NaN entry cannot be left out."""
    array = as_floats(values)
    if np.isnan(array).any():
        row = np.argwhere(np.isnan(np.atleast_1d(array)))[0, 0]
        raise InputError(f"{name} has a masked or NaN value in row {row}, counting from 0. Fill or drop it.")
    return array


def _holds_mask(item: object) -> bool:
    if isinstance(item, list | tuple):
        return any(_holds_mask(inner) for inner in item)
    return isinstance(item, np.ma.MaskedArray)

"""Users' arrays as floats, without the numbers that hide under a mask or stand for a gap."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfk_core.errors import InputError

NO_MEASUREMENT = 1e20
"""From this size on, a number among ordinary ones is a fill value, such as the largest 32-bit float."""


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


def is_code(values: NDArray[np.float64], code: float) -> NDArray[np.bool_]:
    """Which values are a no-data code, even if one of the two has been through single precision.

    A huge code is often printed with few digits, as -3.4e38 for -3.4028235e38, so it need only be near.
    """
    if abs(code) >= NO_MEASUREMENT:
        return np.isclose(values, code, rtol=5e-3, atol=0.0)
    if float(code).is_integer() and abs(code) <= 2**24:
        return np.asarray(values == code)
    return np.isclose(values, code, rtol=1e-7, atol=0.0)


def _holds_mask(item: object) -> bool:
    if isinstance(item, list | tuple):
        return any(_holds_mask(inner) for inner in item)
    return isinstance(item, np.ma.MaskedArray)

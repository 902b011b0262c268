"""Questions put to an emulator: the response at mid-range, and where one factor makes it break even."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dfk_core.design.feasible import central_point
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError, suggest
from dfk_core.kriging.emulator import Emulator
from dfk_core.kriging.kernels import Array

__all__ = ["BreakEven", "break_even", "mid_range"]

_STEPS = 64
_HALVINGS = 36


@dataclass(frozen=True)
class BreakEven:
    """Where the response meets a target, for each of n rows.

    Attributes
    ----------
    value : ndarray of shape (n,)
        The factor's value there, or NaN if there is none. Of several, it is the nearest to the row's own.
    sd : ndarray of shape (n,)
        The emulator's error there, carried over to the factor by the slope.
    crossings : ndarray of int
        How many such values there are.
    """

    value: Array
    sd: Array
    crossings: NDArray[np.intp]


def mid_range(space: FactorSpace) -> pd.DataFrame:
    """One row: each range's middle, each distribution's median, and each category's first level.

    If that point breaks a constraint, the row is the allowed point nearest to the middle of those allowed.

    Parameters
    ----------
    space : FactorSpace

    Returns
    -------
    DataFrame
        One row, with a column for each factor.
    """
    middle = [0.0 if factor.categorical else 0.5 for factor in space.factors]
    return space.decode(middle if space.contains(middle)[0] else central_point(space))


def factor_named(space: FactorSpace, name: str) -> Factor:
    if name not in space.names:
        raise InputError(f"The model has no factor '{name}'. {suggest(name, space.names)}")
    return space.factors[space.names.index(name)]


def break_even(emulator: Emulator, table: pd.DataFrame, name: str, target: float = 0.0) -> BreakEven:
    """Find where one factor makes the response meet a target.

    Parameters
    ----------
    emulator : Emulator
        The fitted model.
    table : DataFrame
        n rows, with a column for each factor. The other factors are held as in each row.
    name : str
        The numeric factor to move over its range.
    target : float
        The response that breaks even.

    Returns
    -------
    BreakEven
        Arrays of shape (n,).
    """
    space, factor = emulator.space, factor_named(emulator.space, name)
    if factor.categorical:
        raise InputError(f"'{name}' is a category, so it has no break-even value. Try each level with --set.")
    if not np.isfinite(target):
        raise InputError(f"The target must be a number, not {target:g}.")
    points, column = space.encode(table), space.names.index(name)

    def at(values: Array) -> Array:
        points[:, column] = factor.encode(np.broadcast_to(values, len(points)))
        return points

    grid = (np.geomspace if factor.log else np.linspace)(*factor.bounds(), _STEPS + 1)
    excess = np.column_stack([emulator.model.predict(at(value)) - target for value in grid])
    # A range that ends on the target, to within rounding, has reached it.
    signs = np.where(np.abs(excess) <= 1e-12 * np.abs(excess).max(axis=1, keepdims=True), 0, np.sign(excess))
    crosses = (signs[:, :-1] != signs[:, 1:]) & ((signs[:, :-1] != 0) | (np.arange(_STEPS) == 0))
    away = np.abs((grid[:-1] + grid[1:]) / 2 - table[[name]].to_numpy(dtype=float))
    step, rows = np.where(crosses, away, np.inf).argmin(axis=1), np.arange(len(points))
    low, high = grid[step], grid[step + 1]
    slope = np.abs(excess[rows, step + 1] - excess[rows, step]) / np.maximum(high - low, 1e-300)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        before = signs[rows, step] * (emulator.model.predict(at(middle)) - target) > 0
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    found = crosses.any(axis=1)
    sd = emulator.model.predict(at(low), return_std=True)[1] / np.where(found, slope, np.nan)
    return BreakEven(np.where(found, low, np.nan), sd, crosses.sum(axis=1))

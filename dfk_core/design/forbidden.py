"""Points that cannot be tested, from a list or from a condition on the factors."""

from keyword import iskeyword

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dfk_core.errors import InputError

__all__ = ["listed", "meeting"]

# A typed value such as 0.333 means the level 1/3 if it is within this share of the levels' spacing.
_NEAR = 0.02


def listed(grid: pd.DataFrame, rows: pd.DataFrame) -> tuple[NDArray[np.bool_], list[int]]:
    """Which points of a grid are in a list.

    Parameters
    ----------
    grid : DataFrame
        A row for each point, and a column for each factor.
    rows : DataFrame
        The list. A column that is left out, or a cell that is empty, stands for every level.

    Returns
    -------
    among : ndarray of bool
        Whether each point of the grid is listed.
    unmatched : list of int
        The index of each row that is on no point.
    """
    nodes, wanted = {}, {}
    for name in rows:
        nodes[name], levels = pd.factorize(grid[name], sort=grid[name].dtype.kind in "fi")
        wanted[name] = np.where(rows[name].isna(), np.nan, _level_numbers(levels, rows[name]))
    have, want = pd.DataFrame(nodes), pd.DataFrame(wanted, index=rows.index).dropna(how="all")
    hit = np.zeros(len(grid), dtype=bool)
    for _, group in want.groupby([want[name].isna() for name in want]):
        given = group.dropna(axis=1).astype(int)
        hit |= pd.MultiIndex.from_frame(have[given.columns]).isin(pd.MultiIndex.from_frame(given))
    return hit, want.index[(want < 0).any(axis=1)].tolist()


def meeting(grid: pd.DataFrame, condition: str) -> NDArray[np.bool_]:
    """Which points of a grid meet a condition.

    Parameters
    ----------
    grid : DataFrame
        A row for each point, and a column for each factor.
    condition : str
        In the syntax of `pandas.DataFrame.query`.

    Returns
    -------
    ndarray of bool
        One for each row of the grid.
    """
    names = [name if name.isidentifier() and not iskeyword(name) else f"`{name}`" for name in grid]
    advice = (
        f"Write a comparison of factors ({', '.join(names)}), such as '{names[0]} > 3' or '{names[0]} == 3'"
    )
    try:
        met = grid.eval(condition, engine="python", local_dict={}, global_dict={})
    except Exception as error:  # pandas raises whatever the expression does
        raise InputError(f'Cannot read the condition "{condition}": {error}. {advice}.') from error
    if not isinstance(met, pd.Series) or met.dtype != bool:
        raise InputError(f'The condition "{condition}" is not true or false at each point. {advice}.')
    return met.to_numpy()


def _level_numbers(levels: pd.Index, values: pd.Series) -> NDArray[np.intp]:
    """The place of each value among the levels, or -1."""
    if levels.dtype.kind not in "fi":
        return levels.astype(str).get_indexer(values.astype(str))
    at, given = levels.to_numpy(dtype=float), values.to_numpy(dtype=float)
    nearest = np.searchsorted((at[:-1] + at[1:]) / 2, given)
    spacing = np.gradient(at) if len(at) > 1 else np.abs(at)
    return np.where(np.abs(at[nearest] - given) <= _NEAR * spacing[nearest], nearest, -1)

"""Which of the columns that two tables of curves share are factors, when the caller has not said."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from dfk_core.curves.tables import RUN_LABELS, curve_columns
from dfk_core.validation.factors import shared_columns

# A curve has at least this many points, so a setting's every value takes as many rows.
FEWEST_POINTS = 3


def infer_curve_factors(
    observed: pd.DataFrame, simulated: pd.DataFrame, index: str, exclude: Iterable[str | None]
) -> list[str]:
    """The shared columns that are constant along each curve. The others are histories themselves."""
    curves = [*curve_columns(observed), *curve_columns(simulated)]
    shared = shared_columns(observed, simulated, [index, *exclude, *curves, *RUN_LABELS])
    return [name for name in shared if all(_is_setting(t, name, index) for t in (observed, simulated))]


def _is_setting(table: pd.DataFrame, name: str, index: str) -> bool:
    if index not in table.columns:
        return True
    rows = table[table[index].notna() & table[name].notna()]
    values = pd.factorize(rows[name])[0]
    if not values.any():
        return True
    if values.max() >= len(rows) / FEWEST_POINTS:
        return False
    # Curves at different settings share a stretch of the index. The levels of a switch take turns along it.
    stamps = pd.factorize(rows[index], sort=True)[0]
    steps = np.diff(stamps)
    changes = np.diff(values) != 0
    if np.sum(steps < 0) and np.sum(steps <= 0) < len(rows) / FEWEST_POINTS:
        return not np.any(changes & (steps > 0))
    return bool(np.sum(steps <= 0) >= len(rows) / FEWEST_POINTS) and _levels_overlap(values, stamps)


def _levels_overlap(values: np.ndarray, stamps: np.ndarray) -> bool:
    """For rows that are sorted by the index, or shuffled: whether all values are met round one stamp."""
    spans = pd.Series(stamps).groupby(values).agg(["min", "max"])
    return bool(spans["min"].max() < spans["max"].min())

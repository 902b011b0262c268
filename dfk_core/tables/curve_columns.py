"""Telling whether two tables hold curves, along which column, and which columns label the curves."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dfk_core.run_columns import SHARED_NOISE
from dfk_core.tables.index import time_kind
from dfk_core.words import column_key

# A time with fewer values than this is more likely a setting, such as a curing time, than an axis.
LEAST_STAMPS = 8
# Of neighbouring rows, this share or more follow each other in time if the table is a record.
_IN_ORDER = 0.8
_TIME_UNITS = "[mu\u03bcn]?s|secs?|seconds|min|minutes|h|hrs?|hours|d|days|yr|years"
_UNIT = rf"(?:[ _/,]*[\[(].*[\])]|[ _/,]+(?:in )?(?:{_TIME_UNITS}))"
_TIME_NAME = re.compile(
    rf"(?:(?:elapsed|sim|simulation|flow)[ _-]?)?(?:time|date|datetime|timestamp|zeit|temps|tiempo){_UNIT}?"
    r"|t[ _/,]*[\[(]?(?:m?s|sec|min|h|d)[\])]?"
)


def is_time(column: pd.Series) -> bool:
    """Whether a column holds dates or times of day, or numbers under a name such as "Time [s]"."""
    named = _TIME_NAME.fullmatch(column_key(str(column.name))) and len(str(column.name)) > 2
    return time_kind(column) is not None or bool(named and column.dtype.kind in "fiu")


def runs_along(observed: pd.DataFrame, simulated: pd.DataFrame, index: str, others: Sequence[str]) -> bool:
    """Whether the tables hold curves along `index`, a column of numbers or dates, and not single runs.

    `others` are the other columns that could be factors.
    """
    stamps = simulated[index]
    if stamps.dtype.kind != "M":
        labelled = {"run_id", "replication", *SHARED_NOISE} & set(simulated)
        replicated = not labelled and simulated.duplicated([index, *others]).any() and _steps(stamps)[1] > 0.5
        if replicated or observed[index].nunique() < LEAST_STAMPS:
            return False
    elif others and (stamps.max() < observed[index].min() or observed[index].max() < stamps.min()):
        return False  # The day of the test, and the day of the run.
    # In a design that has time among its factors, the rows are in no order of time, and all factors change.
    if _steps(stamps)[0] >= _IN_ORDER:
        return True
    labels = curve_factors(simulated, index, others)
    if len(labels) == len(others):
        return True
    # If a few labels and the time tell all rows apart, the other columns are outputs along the curves.
    if not labels or simulated.duplicated([index, *labels]).any():
        return False
    return bool(simulated.groupby(labels).size().median() >= LEAST_STAMPS)


def curve_factors(simulated: pd.DataFrame, index: str, candidates: Sequence[str]) -> list[str]:
    """Those of the `candidates` that keep one value along each curve. The rest are outputs or forcings."""
    if not candidates:
        return []
    rows = simulated.dropna(subset=[index])
    stamps = rows[index].to_numpy()
    rising = np.mean(stamps[1:] > stamps[:-1]) if len(stamps) > 1 else 1.0
    if rising > 0.6:  # One curve after another.
        goes_on = stamps[1:] >= stamps[:-1]
        return [name for name in candidates if not _changes(rows[name])[goes_on].any()]
    curves = rows[index].value_counts().median()
    return [name for name in candidates if rows[name].nunique() <= curves]


def _changes(column: pd.Series) -> NDArray[np.bool_]:
    """Whether each row differs from the one above. An empty cell differs from nothing."""
    codes = pd.factorize(column)[0]
    return (codes[1:] != codes[:-1]) & (codes[1:] >= 0) & (codes[:-1] >= 0)


def _steps(stamps: pd.Series) -> tuple[float, float]:
    """The share of rows that keep to the prevailing direction, and the share that repeat the row above."""
    values = stamps.dropna().to_numpy()
    if len(values) < 2:
        return 0.0, 0.0
    forward = np.mean(values[1:] > values[:-1])
    backward = np.mean(values[1:] < values[:-1])
    return float(1 - min(forward, backward)), float(1 - forward - backward)

"""A long record whose dates were not named as its index.

As categories the dates would have no order, so even a flat line could pass.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from dfk_core.tables.curve_columns import runs_along
from dfk_core.tables.dates import DateError, parse_dates
from dfk_core.tables.index import time_kind

# Up to about a month of different dates may be the days of separate tests.
MOST_DATES_AS_LABELS = 31


@dataclass(frozen=True)
class DatedRecord:
    """The two tables, with the column `index` as dates."""

    observed: pd.DataFrame
    simulated: pd.DataFrame
    index: str

    @property
    def warning(self) -> str:
        return (
            f"'{self.index}' holds a record's dates, too many for a plain factor, so it was taken as the "
            f"index. To say so, give --index '{self.index}' (in Python, index=)."
        )


def find_dated_record(
    observed: pd.DataFrame, simulated: pd.DataFrame, factors: Sequence[str]
) -> DatedRecord | None:
    """The first of these would-be factors that holds many dates, along which both tables run."""
    shared = [
        name for name in factors if all(list(table).count(name) == 1 for table in (observed, simulated))
    ]
    for name in shared:
        if not (_has_dates(observed[name]) and _has_dates(simulated[name])):
            continue
        if observed[name].nunique() <= MOST_DATES_AS_LABELS:
            continue
        try:
            tables = [table.assign(**{name: _as_dates(table[name])}) for table in (observed, simulated)]
        except DateError:  # As categories they need not be understood.
            continue
        if runs_along(tables[0], tables[1], name, [other for other in shared if other != name]):
            return DatedRecord(tables[0], tables[1], name)
    return None


def _has_dates(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column) and time_kind(column) == "date"


def _as_dates(column: pd.Series) -> pd.Series:
    """Times with a zone are given in UTC."""
    if column.dtype.kind == "M":
        return pd.to_datetime(column, utc=True).dt.tz_localize(None)
    given = column.notna().to_numpy()
    dates = pd.Series(pd.NaT, index=column.index, dtype="datetime64[ns]")
    dates.iloc[given] = parse_dates(column[given].astype(str)).values
    return dates

"""From a long table, with a row for each stamp, to its curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dfk_core.curves.curve import Array, Curve, Index, as_index
from dfk_core.curves.tables import RUN_LABELS, curve_columns, long_table, split_replications
from dfk_core.errors import InputError, suggest
from dfk_core.run_columns import failed_rows
from dfk_core.tables.table import places
from dfk_core.validation.histories.axis import Axis

Site = tuple[Any, ...]


@dataclass(frozen=True)
class Series:
    """One measured record or simulated run. `rows` are its points' places in the table."""

    site: Site
    label: Any
    curve: Curve
    rows: NDArray[np.intp]


class CurveTable:
    """A table of curves, split into its records or runs.

    Parameters
    ----------
    table : DataFrame
        A row for each stamp, or a row for each run with `Curve` cells.
    role : str
        What messages call it, such as "observed".
    index, factors, responses
        Its columns.
    group : str, optional
        A column that tells records apart, beside those in `RUN_LABELS`.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        role: str,
        index: str,
        factors: Sequence[str],
        responses: Sequence[str],
        group: str | None = None,
    ) -> None:
        if index not in table.columns and curve_columns(table):
            table = long_table(table, index)
        for name in (index, *factors, *responses, *([group] if group else [])):
            if name not in table.columns:
                raise InputError(f"The {role} table has no column '{name}'. {suggest(name, table.columns)}")
            if list(table.columns).count(name) > 1:
                raise InputError(f"The {role} table has two columns named '{name}'. Rename or remove one.")
        self.table = table
        self.role = role
        self.factors = list(factors)
        self.notes: list[str] = []
        self._group = group
        self.failed = np.zeros(len(table), dtype=bool) if "status" in factors else failed_rows(table)
        if self.failed.any():
            self.notes.append(f"Left out {self.failed.sum():,} {role} rows, which belong to failed runs.")
        usable = ~self.failed
        for name in (index, *factors):
            usable &= ~self._missing(table[name].isna().to_numpy() & usable, name)
        if not usable.any():
            raise InputError(f"The {role} table has no usable row with a value for '{index}'.")
        self._rows = np.flatnonzero(usable)
        self.stamps = self._read_index(table[index][usable], index)
        labels = [name for name in RUN_LABELS if name in table and name not in (index, *factors, *responses)]
        self._members = self._find_members(
            list(dict.fromkeys([*factors, *labels, *([group] if group else [])]))
        )

    def series(self, response: str, axis: Axis) -> list[Series]:
        """The curves of one response, along the axis's positions."""
        if axis.dated != (self.stamps.dtype.kind == "M"):
            has, other = ("numbers", "dates") if axis.dated else ("dates", "numbers")
            raise InputError(
                f"'{axis.name}' holds {has} in the {self.role} table but {other} in the other. "
                "Give both as dates, or both as numbers."
            )
        values = self._numbers(response)
        missing = np.zeros(len(self.table), dtype=bool)
        missing[self._rows] = np.isnan(values)
        if not missing[self._rows].all():
            self._missing(missing, response)
        positions = axis.positions(self.stamps)
        found = []
        for members in self._members:
            kept = members[~np.isnan(values[members])]
            if len(kept):
                kept = kept[np.argsort(positions[kept], kind="stable")]
                rows = self._rows[kept]
                site = tuple(_plain(self.table[name].iloc[rows[0]]) for name in self.factors)
                label = _plain(self.table[self._group].iloc[rows[0]]) if self._group else None
                found.append(Series(site, label, Curve(positions[kept], values[kept]), rows))
        return found

    def failed_sites(self) -> list[Site]:
        """The settings at which a run failed."""
        return list(
            self.table[self.factors][self.failed].drop_duplicates().itertuples(index=False, name=None)
        )

    def place(self, rows: Sequence[int] | NDArray[np.intp]) -> str:
        """Such as "line 12" or "rows 3 and 4"."""
        word = "line" if self.table.index.name == "line" else "row"
        return places(word, self.table.index[rows].tolist(), most=5)

    def _missing(self, mask: NDArray[np.bool_], name: str) -> NDArray[np.bool_]:
        if mask.any():
            self.notes.append(
                f"Left out {mask.sum():,} of {len(mask):,} {self.role} rows with no value for '{name}' "
                f"({self.place(np.flatnonzero(mask))})."
            )
        return mask

    def _read_index(self, column: pd.Series, index: str) -> Index:
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            column = column.dt.tz_convert("UTC").dt.tz_localize(None)
        elif isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.to_timestamp()
        try:
            return as_index(column.to_numpy())
        except InputError as error:
            raise InputError(
                f"Cannot use '{index}' in the {self.role} table as the index. {error}"
            ) from error

    def _numbers(self, name: str) -> Array:
        column = self.table[name].iloc[self._rows]
        values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        bad = np.flatnonzero((~np.isfinite(values) | (column.dtype.kind in "mM")) & column.notna().to_numpy())
        if len(bad):
            raise InputError(
                f"The {self.role} table has '{column.iloc[bad[0]]}' for '{name}' "
                f"({self.place(self._rows[bad])}), which is not a finite number. "
                "Correct it or leave the cell empty."
            )
        return np.asarray(values)

    def _find_members(self, keys: list[str]) -> list[NDArray[np.intp]]:
        """Each record's places among the usable rows."""
        groups = [np.arange(len(self._rows))]
        if keys:
            grouped = self.table[keys].iloc[self._rows].groupby(keys, dropna=False, observed=True, sort=False)
            groups = list(grouped.indices.values())
        stamped = np.ones(len(self._rows), dtype=bool)
        members: list[np.ndarray] = []
        for rows in groups:
            rising = np.all(np.diff(self.stamps[rows]).astype(float) > 0)
            members += [rows] if rising else list(split_replications(rows, self.stamps, stamped))
        return members


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value

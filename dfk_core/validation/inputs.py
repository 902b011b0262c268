"""Checks the caller's arguments and tables, and says what was left out of them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dfk_core.amounts import Amount, Tolerance
from dfk_core.design.space import MAX_FACTORS, FactorSpace
from dfk_core.errors import InputError, suggest
from dfk_core.kriging.kernels import Array
from dfk_core.run_columns import SHARED_NOISE, failed_rows
from dfk_core.tables.table import places
from dfk_core.validation import scales
from dfk_core.words import number

Amounts = float | str | Mapping[str, float | str | None] | None
Columns = dict[str, NDArray[Any]]

# Simulated p-values cannot resolve a smaller level in reasonable time.
LEAST_ALPHA = 1e-4

_LIMIT = re.compile(r"\s*(?:([<\u2264])|([>\u2265]))=?(.*)")


def parse_tolerance(value: object, *, name: str = "tolerance", allow_zero: bool = False) -> Any:
    """Check a number, a percentage such as "2%", or a mapping of those by response.

    Parameters
    ----------
    value : float, str, dict or None
        What the user gave.
    name : str
        What an error calls it, such as "noise sd".
    allow_zero : bool
        Whether zero is a size that makes sense.

    Returns
    -------
    Amount, dict of str to Amount, or None
        The same shape as `value`.
    """
    if isinstance(value, Mapping):
        return {str(key): _amount(item, f"{name} of '{key}'", allow_zero) for key, item in value.items()}
    return _amount(value, name, allow_zero)


def _amount(value: object, name: str, allow_zero: bool) -> Amount | None:
    kind = Tolerance if name.startswith("tolerance") else Amount
    return None if value is None else kind.parse(value, name, allow_zero)


def by_response(value: Amounts, responses: list[str], name: str) -> dict[str, Amount | None]:
    parsed = parse_tolerance(value, name=name, allow_zero=name != "tolerance")
    if not isinstance(parsed, dict):
        return dict.fromkeys(responses, parsed)
    for key in parsed:
        if key not in responses:
            raise InputError(f"The {name} names '{key}', which is not a response. {suggest(key, responses)}")
    return {response: parsed.get(response) for response in responses}


def check_alpha(alpha: float) -> None:
    if not isinstance(alpha, Real) or not LEAST_ALPHA <= alpha <= 0.5:
        raise InputError(f"alpha is {alpha!r}. Give a level from {LEAST_ALPHA:g} to 0.5, such as 0.05.")


def checked_names(
    factors: str | Sequence[str] | None, response: str | Sequence[str], alpha: float, seed: int
) -> tuple[list[str], list[str]]:
    """The factors and the responses as lists, once they, the level and the seed are known to be usable."""
    inputs = [factors] if isinstance(factors, str) else [] if factors is None else list(factors)
    outputs = [response] if isinstance(response, str) else list(response)
    if not outputs:
        raise InputError("Name at least one response.")
    names = inputs + outputs
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"'{name}' is named twice among the factors and responses. Name it once.")
    if len(inputs) > MAX_FACTORS:
        raise InputError(f"There are {len(inputs)} factors; the limit is {MAX_FACTORS}. Name fewer.")
    check_alpha(alpha)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed is {seed!r}. Give a whole number, 0 or more.")
    return inputs, outputs


def is_category(name: str, tables: Sequence[pd.DataFrame], space: FactorSpace | None) -> bool:
    """By the space if there is one; otherwise, whether the column is text or true/false in every table."""
    if space is not None:
        if name not in space.names:
            raise InputError(f"'{name}' is not a factor of the space. {suggest(name, space.names)}")
        return space.factors[space.names.index(name)].categorical
    kinds = [pd.api.types.infer_dtype(table[name], skipna=True) for table in tables if name in table]
    return all(kind in ("string", "boolean", "categorical", "mixed", "mixed-integer") for kind in kinds)


def read_columns(
    table: pd.DataFrame, label: str, factors: list[str], responses: list[str], categories: set[str]
) -> tuple[Columns, list[str]]:
    """Factors and responses as arrays, and notes. A row that cannot be used has NaN in every response."""
    for name in factors + responses:
        if name not in table.columns:
            raise InputError(f"The {label} table has no column '{name}'. {suggest(name, table.columns)}")
        if list(table.columns).count(name) > 1:
            raise InputError(f"The {label} table has two columns named '{name}'. Rename or remove one.")
    columns = {name: _numbers(table, name, label) for name in factors + responses if name not in categories}
    columns |= {name: np.array([str(v) for v in table[name]], dtype=object) for name in categories}
    notes = []
    unusable = np.zeros(len(table), dtype=bool)
    if "status" not in columns:
        unusable = failed_rows(table)
        if unusable.any():
            notes.append(f"Left out {unusable.sum()} of {len(table)} {label} rows, which are failed runs.")
    for name in factors + responses:
        gaps = (table[name].isna().to_numpy() if name in categories else np.isnan(columns[name])) & ~unusable
        if gaps.any():
            notes.append(
                f"Left out {gaps.sum()} of {len(table)} {label} rows with no value for '{name}' "
                f"({_rows(table, gaps)})."
            )
        if name in factors:
            unusable |= gaps
    for name in responses:
        columns[name] = np.where(unusable, np.nan, columns[name])
    return columns, notes


def as_table(table: Any, label: str) -> pd.DataFrame:
    """A DataFrame, from one or from a dict or record array of columns. Masked values become gaps."""
    if isinstance(table, Mapping | np.ndarray):
        names = table.dtype.names if isinstance(table, np.ndarray) else list(table)
        if names:
            try:
                table = pd.DataFrame({name: table[name] for name in names})
            except ValueError as error:
                raise InputError(f"The {label} columns do not make a table: {error}.") from error
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"The {label} table is a {type(table).__name__}. Give a DataFrame with named columns."
        )
    for place in np.flatnonzero(table.dtypes == np.dtype(object)):
        cells = table.iloc[:, place]
        if any(cell is np.ma.masked for cell in cells):
            table = table.copy()
            table.isetitem(place, pd.Series([np.nan if c is np.ma.masked else c for c in cells]).to_numpy())
    return table


def refuse_same_data(observed: pd.DataFrame, simulated: pd.DataFrame, responses: list[str]) -> None:
    """A table always agrees with itself. Pass/fail outcomes may be equal by chance, so they pass."""
    columns = list(observed.columns)
    if observed.shape != simulated.shape or set(columns) != set(simulated.columns) or not len(observed):
        return
    if observed is not simulated:
        if len(observed) > 1 and all(observed[name].dropna().isin([0, 1]).all() for name in responses):
            return
        rows = [np.sort(pd.util.hash_pandas_object(t[columns], index=False)) for t in (observed, simulated)]
        if not np.array_equal(rows[0], rows[1]):
            return
    raise InputError(
        "The observed and the simulated table hold the same data, so they cannot test the model. "
        "Give the measurements as one and the simulator's runs as the other."
    )


def split_limits(table: pd.DataFrame, responses: list[str]) -> tuple[pd.DataFrame, Columns]:
    """The table with each cell such as "<0.1" replaced by its limit, and for each response the rows' sides.

    The side is -1 for a reading below its limit, 1 for one above it, and otherwise 0.
    """
    sides: Columns = {name: np.zeros(len(table)) for name in responses}
    for name in responses:
        if list(table.columns).count(name) != 1 or pd.api.types.is_numeric_dtype(table[name]):
            continue
        cells = table[name].to_numpy(dtype=object, copy=True)
        for row, cell in enumerate(cells):
            if isinstance(cell, str) and (match := _LIMIT.fullmatch(cell)):
                limit = pd.to_numeric(match[3].strip(), errors="coerce")
                if np.isfinite(limit):
                    cells[row] = limit
                    sides[name][row] = -1 if match[1] else 1
        if sides[name].any():
            table = table.copy()
            table[name] = cells
    return table, sides


def group_labels(table: pd.DataFrame, group: str | None) -> NDArray[np.intp] | None:
    """A number for each row's group. A row that names none is a group by itself."""
    if group is None:
        return None
    if list(table.columns).count(group) != 1:
        raise InputError(
            f"The group is '{group}', but no observed column has that name. {suggest(group, table.columns)}"
        )
    labels = pd.factorize(table[group].astype(str), sort=True)[0]
    return np.where(table[group].isna(), len(table) + np.arange(len(table)), labels)


def name_row(table: pd.DataFrame, place: int) -> str:
    """A row as the user can find it: by its line if the table came from a file, and else by its label."""
    return _rows(table, np.arange(len(table)) == place)


def _numbers(table: pd.DataFrame, name: str, label: str) -> Array:
    column = table[name]
    if column.dtype.kind in "mM":
        raise InputError(
            f"The {label} table's '{name}' holds dates or times. Convert them to numbers, "
            "or name that column as the index."
        )
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = ~np.isfinite(values) & column.notna().to_numpy()
    if bad.any():
        raise InputError(
            f"The {label} table has '{column[bad].iloc[0]}' for '{name}' ({_rows(table, bad)}), "
            "which is not a finite number. Correct it or leave the cell empty."
        )
    return values


def _rows(table: pd.DataFrame, mask: NDArray[np.bool_]) -> str:
    return places("line" if table.index.name == "line" else "row", table.index[mask].tolist(), most=5)


def rows_with(columns: Columns, response: str, factors: list[str]) -> tuple[Columns, Array, NDArray[np.intp]]:
    """The factors' and the response's values where it has one, and those rows' places in the table.

    They are sorted, so that the order of the rows has no effect.
    """
    keep = np.flatnonzero(~np.isnan(columns[response]))
    keys = [columns[name][keep] for name in [response, *sorted(factors, reverse=True)]]
    keep = keep[np.lexsort([key.astype(str) if key.dtype == object else key for key in keys])]
    return {name: columns[name][keep] for name in factors}, columns[response][keep], keep


def seed_labels(table: pd.DataFrame) -> tuple[NDArray[np.intp], bool]:
    """Labels that are equal for rows of one realisation or seed, and whether they are realisations.

    Without such a column, each row's place.
    """
    for name in SHARED_NOISE:
        if list(table.columns).count(name) == 1 and table[name].notna().all():
            return pd.factorize(table[name], sort=True)[0], name != "seed"
    return np.arange(len(table)), False


def working_space(factors: list[str], tables: Sequence[Columns], space: FactorSpace | None) -> FactorSpace:
    """The named factors of the caller's space, or else ones that span the tables.

    The first two tables are the observations and the runs to compare them with. Their values set the scale.
    """
    used = {name: np.concatenate([table[name] for table in tables[:2]]) for name in factors}
    if space is not None:
        given = [space.factors[space.names.index(name)] for name in factors]
        constraints = tuple(rule for rule in space.constraints if set(rule.names) <= set(factors))
        return FactorSpace(tuple(scales.with_zero(f, used[f.name]) for f in given), constraints)
    # Sorted, so that the order of a file's columns has no effect on a verdict.
    joined = {name: np.concatenate([table[name] for table in tables]) for name in sorted(factors)}
    spanning = FactorSpace.spanning(pd.DataFrame(joined))
    return FactorSpace(
        tuple(scales.refined(factor, joined[factor.name], used[factor.name]) for factor in spanning.factors)
    )


def outside_ranges(observed: Columns, simulated: Columns, space: FactorSpace | None) -> list[str]:
    """A warning for each factor with observations beyond its range, or beyond the runs if it has none."""
    notes = []
    for name, values in observed.items():
        if values.dtype == object:
            continue
        if space is None:
            low, high = float(simulated[name].min()), float(simulated[name].max())
        else:
            low, high = space.factors[space.names.index(name)].bounds()
        slack = 1e-3 * (high - low) + 1e-9 * abs(high)
        beyond = values[(values < low - slack) | (values > high + slack)]
        if len(beyond):
            notes.append(
                f"{len(beyond)} of {len(values)} observations lie outside the range of '{name}' "
                f"({number(low)} to {number(high)}), such as {number(beyond[-1])}. Check the units; "
                "the model is being judged beyond the region that it was set up for."
            )
    return notes

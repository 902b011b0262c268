"""Which of the columns that two tables share are factors, when the caller has not said."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from dfk_core.errors import InputError
from dfk_core.run_columns import BOOKKEEPING, SHARED_NOISE, failed_rows
from dfk_core.words import column_key, listed

_NAME_THEM = "name the factors with --factor (in Python, factors=)"
# A column follows from the others if they leave less than this share of its variance unexplained.
_UNEXPLAINED = 0.05
# A column with this many values, each met in both tables, cannot match by being a mere switch.
_TELLING_LEVELS = 5


def infer_factors(
    observed: pd.DataFrame,
    simulated: pd.DataFrame,
    responses: Sequence[str],
    exclude: Iterable[str | None] = (),
) -> tuple[list[str], list[str]]:
    """The shared columns that are settings, and warnings about those that may not be.

    Parameters
    ----------
    observed, simulated
        The two tables, whose shared columns are spelled alike.
    responses, exclude
        Columns that are known not to be factors.
    """
    shared = shared_columns(observed, simulated, [*responses, *exclude])
    runs = simulated.loc[~failed_rows(simulated), shared].dropna()
    for name in shared:
        both_text = not any(pd.api.types.is_numeric_dtype(table[name]) for table in (observed, simulated))
        if both_text and not set(observed[name].dropna().astype(str)) & set(simulated[name].astype(str)):
            raise InputError(
                f"The column '{name}' has no value in common between the two tables. "
                f"If it is not a factor, {_NAME_THEM}."
            )
    matched = [name for name in shared if _share_met(observed[name], runs[name]) >= 0.5]
    outputs = _outputs(runs, matched)
    factors = [name for name in shared if name not in outputs]
    notes = []
    if outputs:
        notes.append(
            f"Both tables have {_quoted(outputs)}, which the runs do not vary freely, so that was taken for "
            f"output and not for a factor. If that is wrong, {_NAME_THEM}."
        )
    # Any two tables share the levels of a switch, which does not show that the runs are at the sites.
    at_sites = any(runs[name].nunique() > 2 for name in matched)
    if at_sites and (unmatched := [name for name in factors if name not in matched]):
        notes.append(
            f"The runs are at the observed sites but for {_quoted(unmatched)}. If that is an output and "
            f"not a factor, {_NAME_THEM}."
        )
    used = {*shared, *responses, *exclude, *BOOKKEEPING, *_bookkeeping(simulated)}
    if left := [str(name) for name, column in simulated.items() if name not in used and column.nunique() > 1]:
        notes.append(
            "These columns vary in the simulated table but are not in the observed one, so their effect "
            f"counts as noise: {', '.join(left)}. If one is a factor, give it the same name in both tables."
        )
    return factors, notes


def shared_columns(
    observed: pd.DataFrame, simulated: pd.DataFrame, exclude: Iterable[str | None]
) -> list[str]:
    """Columns with values in both tables, other than those that only record a run."""
    skipped = {*exclude, *_bookkeeping(simulated)}
    filled = [
        [name for name, column in table.items() if column.notna().any()] for table in (observed, simulated)
    ]
    return [name for name in dict.fromkeys(filled[0]) if name in filled[1] and name not in skipped]


def ignored_columns(
    observed: pd.DataFrame, simulated: pd.DataFrame, exclude: Iterable[str | None]
) -> list[str]:
    """A warning for `factors=None`, if the tables share columns that vary."""
    varying = [name for name in shared_columns(observed, simulated, exclude) if observed[name].nunique() > 1]
    if not varying:
        return []
    return [
        f"Both tables have {_quoted(varying)}, but factors=None compares two plain samples and cannot see a "
        "wrong trend. Name the factors, leave the argument out to infer them, or give factors=[] to confirm."
    ]


def _bookkeeping(table: pd.DataFrame) -> list[str]:
    keys = {name: column_key(str(name)) for name in table.columns}
    records = {"replication", *SHARED_NOISE, *(BOOKKEEPING if "run_id" in keys.values() else ())}
    if failed_rows(table).any():
        records.add("status")
    return [name for name, key in keys.items() if key in records]


def _share_met(observed: pd.Series, simulated: pd.Series) -> float:
    """The share of the observed values that some run has too, but for rounding."""
    observed = observed.dropna()
    if not (
        pd.api.types.is_float_dtype(observed) and pd.api.types.is_float_dtype(simulated) and len(simulated)
    ):
        return float(observed.isin(simulated).mean())
    values, known = observed.to_numpy(dtype=float), np.unique(simulated.to_numpy(dtype=float))
    after = np.minimum(np.searchsorted(known, values), len(known) - 1)
    distance = np.minimum(np.abs(known[after] - values), np.abs(known[after - 1] - values))
    # Dense runs come near any value, so the gap must be small beside their spacing too.
    slack = np.minimum(1e-3 * np.abs(values), 1e-2 * np.ptp(known) / len(known))
    return float(np.mean(distance <= slack))


def _outputs(runs: pd.DataFrame, matched: list[str]) -> list[str]:
    """The columns that follow from the others in the runs. Leaving one out loses nothing that they vary."""
    numeric = [
        name for name in runs if pd.api.types.is_numeric_dtype(runs[name]) and runs[name].nunique() > 2
    ]
    suspects = [name for name in numeric if name not in matched]
    # Settings are typed and outputs are computed, so the longest numbers are tried first, then later columns.
    suspects.sort(key=lambda name: (_digits(runs[name]), numeric.index(name)), reverse=True)
    telling = any(runs[name].nunique() >= _TELLING_LEVELS for name in matched)
    kept, outputs = list(runs.columns), []
    for name in suspects:
        others = [other for other in kept if other != name and runs[other].nunique() > 1]
        only_one_unmatched = not set(others) - set(matched)
        never_repeats = runs[name].is_unique and telling and only_one_unmatched
        if others and (never_repeats or _follows(runs, name, others, only_one_unmatched)):
            kept.remove(name)
            outputs.append(name)
    return [name for name in runs if name in outputs]


def _follows(runs: pd.DataFrame, name: str, others: list[str], others_are_sites: bool) -> bool:
    """Whether a column is a function of the others, as far as the runs show."""
    sites = runs.groupby(others, sort=False, observed=True)[name]
    values = runs[name].to_numpy(dtype=float)
    if sites.ngroups < len(runs):
        within = np.sum((values - sites.transform("mean")) ** 2) / (len(runs) - sites.ngroups)
        return bool(within < _UNEXPLAINED * values.var(ddof=1))
    if others_are_sites:
        return True
    # Each run is at a site of its own, so only a smooth fit can tell. Ranks keep it free of the scales.
    ranks = runs[others].select_dtypes("number").rank(pct=True).to_numpy(dtype=float) - 0.5
    first, second = np.triu_indices(ranks.shape[1])
    target = runs[name].rank().to_numpy(dtype=float)
    for terms in (ranks, np.hstack([ranks, ranks[:, first] * ranks[:, second], ranks**3])):
        design = np.column_stack([np.ones(len(runs)), terms])
        if (dof := len(runs) - design.shape[1]) >= 1:
            for fitted in (target, values):
                residuals = fitted - design @ np.linalg.lstsq(design, fitted)[0]
                if residuals @ residuals / dof < _UNEXPLAINED * fitted.var(ddof=1):
                    return True
    return False


def _digits(column: pd.Series) -> int:
    """About how many significant digits the values need, in classes of three."""
    lengths = [len(f"{abs(value):.9e}".partition("e")[0].rstrip("0")) for value in column.iloc[:50]]
    return int(np.median(lengths)) // 3


def _quoted(names: Iterable[str]) -> str:
    return listed(f"'{name}'" for name in names)

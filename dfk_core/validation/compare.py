"""`compare`: has the model changed since its baseline, and where?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.validation import inputs
from dfk_core.validation.inputs import Amounts, Columns
from dfk_core.validation.sites import Sites
from dfk_core.validation.versions.change import Change
from dfk_core.validation.versions.judgement import Judgement
from dfk_core.validation.versions.results import Comparison, Finding, Points, ResponseComparison
from dfk_core.validation.versions.wording import explain
from dfk_core.validation.wording import for_response

_WORST_FIRST: tuple[Finding, ...] = ("changed", "inconclusive", "unchanged")
_MOST_PLOTTED = 2000


def compare(
    baseline: pd.DataFrame,
    current: pd.DataFrame,
    factors: Sequence[str] | None,
    response: str | Sequence[str],
    tolerance: Amounts = None,
    alpha: float = 0.05,
    seed: int = 0,
    *,
    space: FactorSpace | None = None,
    deterministic: bool | None = None,
    units: Mapping[str, str] | None = None,
    replications: Sequence[pd.DataFrame] = (),
) -> Comparison:
    """Has the model changed beyond its noise, and beyond `tolerance` if one is given?

    Parameters
    ----------
    baseline, current : DataFrame
        A row a run, with a column for each factor and response. Row i of each has the same factor values and
        seed. Rows that share a value in a `seed` column are taken to share their random numbers.
    factors : sequence of str, or None
        The columns that hold the model's inputs.
    response : str or sequence of str
        The columns to compare.
    tolerance : float, str or dict of those by response, optional
        The largest change that does not matter, such as 0.5 or "2%" of the baseline. With it, "unchanged"
        means that the change's interval lies inside the tolerance everywhere.
    alpha : float
        The chance of "changed", over all responses, for a model that only draws its random numbers in
        another order.
    seed : int
        Seeds the permutation test.
    space : FactorSpace, optional
        The factors' ranges, scales and categories, if not those of the tables.
    deterministic : bool, optional
        Whether the model is free of noise, if known.
    units : dict of str to str, optional
        Each response's unit, for the sentences.
    replications : sequence of DataFrame
        More tables of the same rows, from the current model with other seeds. They narrow the interval.

    Returns
    -------
    Comparison
        Its verdict is "unchanged", "changed" or "inconclusive".
    """
    names, responses = inputs.checked_names(factors, response, alpha, seed)
    tolerances = inputs.by_response(tolerance, responses, "tolerance")
    for table in (current, *replications):
        if len(baseline) != len(table):
            raise InputError(
                f"The baseline has {len(baseline)} rows and the current table {len(table)}. "
                "Row i of each must be the same run."
            )
    categories = {name for name in names if inputs.is_category(name, [baseline, current], space)}
    old, notes = inputs.read_columns(baseline, "baseline", names, responses, categories)
    new, more = inputs.read_columns(current, "current", names, responses, categories)
    repeats = [
        inputs.read_columns(table, "current", names, responses, categories)[0] for table in replications
    ]
    streams = inputs.seed_labels(baseline)[0]
    details = {}
    for name in responses:
        keep = np.flatnonzero(~np.isnan(old[name]) & ~np.isnan(new[name]))
        if not len(keep):
            raise InputError(f"No run has a value for '{name}' in both the baseline and the current table.")
        where = {factor: old[factor][keep] for factor in names}
        _check_pairing(where, {factor: new[factor][keep] for factor in names}, keep)
        rows = Sites(inputs.working_space(names, [where], space), where, len(keep))
        further = _further(repeats, where, name, keep)
        change = Change(rows, old[name][keep], new[name][keep], streams[keep], deterministic, further)
        judged = Judgement(change, tolerances[name], alpha, len(responses), int(seed))
        details[name] = _detail(judged, (units or {}).get(name, ""))
    verdict = min((each.verdict for each in details.values()), key=_WORST_FIRST.index)
    deciding = sorted((n for n in details if details[n].verdict == verdict), key=lambda n: details[n].p_value)
    reason = details[deciding[0]].reason
    if len(details) > 1:
        if verdict != "unchanged":
            reason = for_response(deciding, verdict, reason)
        elif len({each.reason for each in details.values()}) > 1:
            reason = f"None of the {len(details)} responses has changed beyond noise or its tolerance."
    p_value = min(each.p_value for each in details.values())
    return Comparison(verdict, p_value, reason, notes + more, float(alpha), int(seed), names, details)


def _check_pairing(old: Columns, new: Columns, rows: np.ndarray) -> None:
    for name, values in old.items():
        same = values == new[name] if values.dtype == object else np.isclose(values, new[name], 1e-9, 0)
        if not same.all():
            first = int(same.argmin())
            raise InputError(
                f"In row {rows[first]}, '{name}' is {values[first]} in the baseline and {new[name][first]} "
                "in the current table. Row i of each must be the same run."
            )


def _further(tables: Sequence[Columns], where: Columns, response: str, rows: np.ndarray) -> Array | None:
    for table in tables:
        _check_pairing(where, {name: table[name][rows] for name in where}, rows)
    return np.array([table[response][rows] for table in tables]) if tables else None


def _detail(judged: Judgement, unit: str) -> ResponseComparison:
    change = judged.change
    region, inside = judged.region
    total = len(change.rows)
    shown = np.linspace(0, total - 1, min(total, _MOST_PLOTTED)).round().astype(int)
    points = Points(
        {name: values[shown].tolist() for name, values in change.rows.values.items()},
        change.baseline[shown].tolist(),
        change.current[shown].tolist(),
        inside[shown].tolist(),
    )
    before, after = judged.spreads or (0.0, 0.0)
    return ResponseComparison(
        verdict=judged.verdict,
        p_value=judged.p_value,
        reason=explain(judged, unit),
        tolerance=judged.tolerance.plain() if judged.tolerance else None,
        size=float(change.refined.mean()),
        spread_ratio=after / before if before else None,
        region=region,
        points=points,
        interval=judged.interval,
        runs_needed=judged.runs_needed,
    )

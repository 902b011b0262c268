"""`compare_histories`: have a model's curves changed since its baseline, and when?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dfk_core.amounts import Tolerance
from dfk_core.curves.curve import Array, Curve
from dfk_core.curves.tables import curve_columns
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError, suggest
from dfk_core.validation import inputs
from dfk_core.validation.compare import compare
from dfk_core.validation.histories.axis import Axis
from dfk_core.validation.histories.difference import Difference
from dfk_core.validation.histories.results import ChangedHistory
from dfk_core.validation.histories.tube import checked_tolerance
from dfk_core.validation.inputs import Amounts
from dfk_core.validation.results import Region
from dfk_core.validation.versions.results import Comparison, Finding, Points, ResponseComparison
from dfk_core.validation.wording import for_response
from dfk_core.words import amount, counted, listed, name_site, number

_WORST_FIRST: tuple[Finding, ...] = ("changed", "inconclusive", "unchanged")
# A noisy model's curves are compared by their means over this many equal stretches of the index.
STRETCHES = 12


@dataclass(frozen=True, kw_only=True)
class CurveComparison(ResponseComparison):
    """The finding on a response that is a curve, with the run that changed most."""

    history: ChangedHistory


def compare_histories(
    baseline: pd.DataFrame,
    current: pd.DataFrame,
    factors: Sequence[str] | None,
    response: str | Sequence[str],
    tolerance: Amounts = None,
    alpha: float = 0.05,
    seed: int = 0,
    *,
    index: str,
    space: FactorSpace | None = None,
    deterministic: bool | None = None,
    units: Mapping[str, str] | None = None,
    replications: Sequence[pd.DataFrame] = (),
) -> Comparison:
    """`compare` for responses that are curves along `index`.

    Each table has a row a run, with `Curve` cells, and row i of each is the same run. A deterministic
    model has changed if any curve leaves the tube round its baseline, or starts or ends elsewhere. A noisy
    model is judged by `compare`, on the curves' means over equal stretches of the index. So are the
    responses that are single numbers.
    """
    names, responses = inputs.checked_names(factors, response, alpha, seed)
    tolerances = inputs.by_response(tolerance, responses, "tolerance")
    details: dict[str, ResponseComparison] = {}
    notes: list[str] = []
    curves = [name for name in responses if name in {*curve_columns(baseline), *curve_columns(current)}]
    if numbers := [name for name in responses if name not in curves]:
        share = len(numbers) / len(responses)
        plain = compare(
            baseline,
            current,
            names,
            numbers,
            {name: tolerances[name] for name in numbers},  # type: ignore[misc]
            max(alpha * share, inputs.LEAST_ALPHA),
            seed,
            space=space,
            deterministic=deterministic,
            units=units,
            replications=replications,
        )
        details = {n: replace(d, p_value=min(1.0, d.p_value / share)) for n, d in plain.responses.items()}
        notes = plain.warnings
    for name in curves:
        runs = _Runs.of([baseline, current, *replications], names, name, index)
        if len(runs.rows) < len(baseline):
            notes.append(
                f"Left out {counted(len(baseline) - len(runs.rows), 'run')} with no curve of '{name}'."
            )
        tube = checked_tolerance(tolerances[name], runs.axis.dated)
        unit = (units or {}).get(name, "")
        differences = [Difference(old, new, tube) for old, new in zip(*runs.curves[:2], strict=True)]
        details[name] = exact = _exact(runs, differences, tube, unit)
        if runs.noisy(deterministic) and not all(each.none for each in differences):
            found = _by_stretches(runs, name, tube, alpha / len(responses), int(seed), space, unit)
            p_value = min(1.0, found.p_value * len(responses))
            details[name] = CurveComparison(**vars(replace(found, p_value=p_value)), history=exact.history)
            if tube and tube.width:
                notes.append(f"'{name}' is noisy, so its means are compared, without the tolerance's width.")
    details = {name: details[name] for name in responses}
    verdict = min((each.verdict for each in details.values()), key=_WORST_FIRST.index)
    deciding = [name for name, each in details.items() if each.verdict == verdict]
    reason = details[deciding[0]].reason
    if len(details) > 1:
        unchanged = f"None of the {len(details)} responses has changed beyond noise or its tolerance."
        reason = unchanged if verdict == "unchanged" else for_response(deciding, verdict, reason)
    p_value = min(each.p_value for each in details.values())
    return Comparison(verdict, p_value, reason, notes, float(alpha), int(seed), names, details)


@dataclass(frozen=True)
class _Runs:
    """The rows in which every table has a curve. `curves` has a list for each table."""

    axis: Axis
    rows: list[int]
    sites: pd.DataFrame
    seeds: Array
    curves: list[list[Curve]]

    @classmethod
    def of(cls, tables: list[pd.DataFrame], factors: list[str], name: str, index: str) -> _Runs:
        for table in tables:
            for column in (*factors, name):
                if column not in table.columns:
                    raise InputError(f"The runs have no column '{column}'. {suggest(column, table.columns)}")
            if len(table) != len(tables[0]):
                raise InputError(
                    f"The baseline has {len(tables[0])} rows and the current table {len(table)}. "
                    "Row i of each must be the same run."
                )
        cells = [table[name].tolist() for table in tables]
        rows = [row for row in range(len(cells[0])) if all(isinstance(c[row], Curve) for c in cells)]
        if not rows:
            raise InputError(
                f"No run has a curve of '{name}' in both the baseline and the current table. If it is a "
                "number in one of them, make a new baseline."
            )
        if len({column[row].dated for column in cells for row in rows}) > 1:
            raise InputError(f"'{index}' holds dates in some runs and numbers in others.")
        axis = Axis.of(index, cells[0][rows[0]].index)
        curves = [[Curve(axis.positions(c[row].index), c[row].values) for row in rows] for c in cells]
        sites = tables[0][factors].iloc[rows].reset_index(drop=True)
        return cls(axis, rows, sites, inputs.seed_labels(tables[0])[0][rows].astype(float), curves)

    def site(self, run: int) -> dict[str, Any]:
        return {str(name): column.tolist()[run] for name, column in self.sites.items()}

    def noisy(self, deterministic: bool | None) -> bool:
        """Whether runs at one site differ. Where none is repeated, it is as the caller says."""
        first: dict[tuple[Any, ...], int] = {}
        repeated = False
        for run, values in enumerate(self.sites.to_numpy().tolist()):
            other = first.setdefault(tuple(values), run)
            repeated |= other != run
            if other != run and any(not Difference(c[other], c[run], None).none for c in self.curves[:2]):
                return True
        return deterministic is False and not repeated


def _exact(runs: _Runs, differences: list[Difference], tube: Tolerance | None, unit: str) -> CurveComparison:
    """The finding when the differences are the change itself, free of noise."""
    changed = [each.outside or each.moved_end for each in differences]
    run = max(range(len(changed)), key=lambda run: (changed[run], differences[run].excess))
    worst = differences[run]
    site = runs.site(run)
    where = f", where {name_site(site)}" if site and len(changed) > 1 else ""
    count = f"{sum(changed):,} of {counted(len(changed), 'run')}"
    region = worst.region(runs.axis, site, where) if worst.outside else None
    if region:
        subject = f"The curve leaves the tolerance of {tube}" if tube else "The curve differs"
        side = "higher" if region.peak > 0 else "lower"
        reason = (
            f"{subject} in {count}. It is up to {amount(abs(region.peak), unit)} {side} {region.description}."
        )
    elif worst.moved_end:
        old, new = ([runs.axis.text(end) for end in c.index[[0, -1]]] for c in (worst.old, worst.new))
        reason = (
            f"The curve has changed in {count}. Its {runs.axis.name} runs from {new[0]} to {new[1]}, and not "
            f"from {old[0]} to {old[1]}{where}."
        )
    elif all(each.none for each in differences):
        reason = f"The curves of all {counted(len(changed), 'run')} are the same as the baseline's."
    else:
        largest = amount(
            max(abs(each.values_at_worst[1] - each.values_at_worst[0]) for each in differences), unit
        )
        reason = f"Every curve is within the tolerance of {tube}. The largest change is {largest}."
    before, after = zip(*(each.values_at_worst for each in differences), strict=True)
    changes = [each.change for each in differences if len(each.change)] or [np.zeros(1)]
    return CurveComparison(
        verdict="changed" if any(changed) else "unchanged",
        p_value=float(all(each.none for each in differences)),
        reason=reason,
        tolerance=tube.plain() if tube else None,
        size=float(np.mean([change.mean() for change in changes])),
        spread_ratio=None,
        region=region,
        points=Points(
            {str(n): c.tolist() for n, c in runs.sites.items()}, list(before), list(after), changed
        ),
        interval=[float(min(c.min() for c in changes)), float(max(c.max() for c in changes))],
        history=worst.history(runs.axis, site),
    )


def _by_stretches(
    runs: _Runs,
    name: str,
    tube: Tolerance | None,
    alpha: float,
    seed: int,
    space: FactorSpace | None,
    unit: str,
) -> ResponseComparison:
    """A noisy model's finding. A run's stretches share its seed, and so are permuted together."""
    every = [curve for curves in runs.curves for curve in curves]
    start = np.median([curve.index[0] for curve in every])
    end = np.median([curve.index[-1] for curve in every])
    edges = np.linspace(start, end, min(STRETCHES, max(map(len, every))) + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    index = runs.axis.name
    rows = runs.sites.loc[runs.sites.index.repeat(len(middles))].reset_index(drop=True)
    rows[index] = np.tile(middles, len(runs.rows))
    rows["seed"] = np.repeat(runs.seeds, len(middles))
    tables = [
        rows.assign(**{name: np.concatenate([_means(c, edges) for c in curves])}) for curves in runs.curves
    ]
    if space is not None:
        kept = [factor for factor in space.factors if factor.name in runs.sites]
        space = FactorSpace((*kept, Factor(index, float(start), float(end))))
    height = {name: replace(tube, width=0.0)} if tube else None
    found = compare(
        tables[0],
        tables[1],
        [*map(str, runs.sites), index],
        name,
        height,  # type: ignore[arg-type]
        max(alpha, inputs.LEAST_ALPHA),
        seed,
        space=space,
        deterministic=False,
        units={name: unit},
        replications=tables[2:],
    ).responses[name]
    needed = found.runs_needed and -(-found.runs_needed // len(middles))
    reason = (
        f"{found.reason} The curves were compared by their means over {len(middles)} stretches of {index}."
    )
    region = found.region and _on_axis(found.region, runs.axis, edges)
    if found.region and region:
        reason = reason.replace(found.region.description, region.description)
    return replace(found, runs_needed=needed, reason=reason, region=region)


def _on_axis(region: Region, axis: Axis, edges: Array) -> Region:
    """A region among the stretches' middles, widened to their edges and written as the index is."""
    at = region.at | {axis.name: axis.stamp(region.at[axis.name])}
    if axis.name not in region.bounds:
        return replace(region, at=at)
    low, high = region.bounds[axis.name]
    after = np.searchsorted(edges, [low, high]).clip(1, len(edges) - 1)
    ends = np.array([edges[after[0] - 1], edges[after[1]]])
    others = [f"{name} is {_values(values)}" for name, values in region.bounds.items() if name != axis.name]
    description = axis.span(*ends) + (f", where {listed(others)}" if others else "")
    return replace(
        region, description=description, bounds=region.bounds | {axis.name: axis.stamps(ends)}, at=at
    )


def _values(bounds: list[Any]) -> str:
    """Such as "2 to 5", or "cast or milled"."""
    word = " or " if isinstance(bounds[0], str | bool) else " to "
    return word.join(map(number, dict.fromkeys(bounds)))


def _means(curve: Curve, edges: Array) -> Array:
    """A curve's mean between each two edges, and NaN where it does not reach."""
    at = np.union1d(curve.index, edges)
    areas = np.diff(at) * (curve.at(at[:-1]) + curve.at(at[1:], before=True)) / 2
    places = np.searchsorted(at, edges)
    return np.asarray(np.add.reduceat(areas[: places[-1]], places[:-1]) / np.diff(edges))

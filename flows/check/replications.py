"""A check's runs: the baseline's design on its own seeds, then again on fresh seeds while that may help."""

from typing import Any

import pandas as pd

from dfk_core.errors import InputError
from flows.runtime.session import Session
from flows.store.runs import Point, Run, make_runs, run_id

# Four passes over the design remove three quarters of today's share of the noise. The baseline's share stays.
DEFAULT_PASSES = 4


def run_budget(session: Session, design_runs: int, max_runs: int | None) -> int:
    """The most runs that the check may make."""
    if max_runs is not None and max_runs < design_runs:
        raise InputError(
            f"A check repeats all {design_runs:,} of the baseline's runs, so --max-runs cannot be {max_runs}."
        )
    kind = session.spec.simulator.kind
    if kind == "table":
        return design_runs
    if max_runs is None:
        return design_runs if kind == "manual" else DEFAULT_PASSES * design_runs
    return max_runs


def paired_runs(session: Session, baseline: pd.DataFrame) -> list[Run]:
    """The baseline's runs, with their seeds, for today's model."""
    runs = []
    for row in baseline.to_dict("records"):
        values = {name: row[name] for name in session.campaign.space.names}
        name = run_id(session.fingerprint, values, row["seed"])
        runs.append(Run(name, values, row["seed"], row["replication"], row["batch"], "design"))
    return runs


def further_runs(session: Session, paired: list[Run], passes: range) -> list[Run]:
    """The same design once for each of `passes`, on seeds that no earlier pass has used."""
    stride = 1 + max(run.replication for run in paired)
    points = [
        Point(dict(run.values), run.replication + number * stride, run.batch)
        for number in passes
        for run in paired
    ]
    return list(make_runs(points, "design", session.fingerprint, session.spec.seed))


def may_decide(comparison: dict[str, Any], budget: int) -> bool:
    """Whether the comparison is open, and the budget is of the size that it would take to close it."""
    if comparison["verdict"] != "inconclusive":
        return False
    return any(
        detail["tolerance"] is not None and 0 < (detail["runs_needed"] or 0) <= budget
        for detail in comparison["responses"].values()
    )

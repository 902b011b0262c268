"""The check flow: run today's model on the baseline's design and seeds, and compare."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from prefect import State
from scipy.stats import binom

from dfk_core.errors import InputError
from dfk_core.validation import compare, parse_tolerance
from dfk_core.validation.inputs import check_alpha
from dfk_core.words import describe_site
from flows.check.baseline import read_baseline
from flows.check.result import CheckResult
from flows.config.campaign_file import load_campaign
from flows.config.inputs import read_inputs
from flows.config.paths import output_folder
from flows.runtime.flow import flow
from flows.runtime.session import Session, Waiting
from flows.runtime.states import final_state, keep_in_history
from flows.runtime.tasks import stored_task
from flows.steps.collect import collect
from flows.steps.dispatch import dispatch
from flows.store.identity import code_key, content_key
from flows.store.provenance import changed_files, provenance, public_spec
from flows.store.runs import Run, run_id

Tolerance = float | str | dict[str, float | str] | None


class CheckSession(Session):
    kind = "check"

    def __init__(
        self,
        campaign: str | Path,
        baseline: str | Path,
        out: str | Path | None,
        tolerance: Tolerance,
        alpha: float,
        reuse: bool,
    ) -> None:
        loaded = load_campaign(campaign)
        self.baseline = read_baseline(baseline, loaded)
        self.tolerance, self.alpha, self.reuse = tolerance, alpha, reuse
        check_alpha(alpha)
        for name, amount in tolerance.items() if isinstance(tolerance, dict) else [(None, tolerance)]:
            if name and name not in self.baseline.responses:
                raise InputError(f"The tolerance names '{name}', which is not a response of both campaigns.")
            if amount is not None:
                parse_tolerance(amount)
        inputs = read_inputs(loaded, output_folder(loaded.path, out, "check"), observations=False)
        super().__init__(replace(inputs, notes=(*inputs.notes, *self.baseline.notes)))


@flow("regression-check")
def check_campaign(
    campaign: str | Path,
    baseline: str | Path,
    out: str | Path | None = None,
    tolerance: Tolerance = None,
    alpha: float = 0.05,
    reuse: bool = False,
) -> State[CheckResult]:
    """Say whether the campaign's model has changed since the baseline campaign; returns a CheckResult.

    Each check runs the model afresh, unless it resumes an unfinished one or `reuse` is set.
    """
    with CheckSession(campaign, baseline, out, tolerance, alpha, reuse) as session:
        result = _check(session)
        if result.verdict:
            keep_in_history(session.folder, result.verdict)
    return final_state(f"{result.name} check", result.verdict or "waiting", result.summary(), result)


def _check(session: CheckSession) -> CheckResult:
    baseline, store = session.baseline, session.store
    session.give_notes()
    # A fingerprint cannot see an upgraded library or an undeclared file, and a check is there to catch
    # those too. So each check gets run ids of its own.
    last = store.read("attempt.json") or {"number": 1, "finished": False}
    attempt = last["number"] + (last["finished"] and not session.reuse)
    store.write("attempt.json", {"number": attempt, "finished": False})
    session.fingerprint = content_key(session.fingerprint, attempt)
    for stale in ("result.json", "report.html"):  # The earlier ones are in history/.
        (session.folder / stale).unlink(missing_ok=True)

    runs = []
    for row in baseline.runs.to_dict("records"):
        values, seed = {name: row[name] for name in session.campaign.space.names}, row["seed"]
        name = run_id(session.fingerprint, values, seed)
        runs.append(Run(name, values, seed, row["replication"], row["batch"], "design"))
    result = CheckResult(session.campaign.name, session.folder, baseline.folder, None, "")
    session.show(most_runs=len(runs))
    try:
        dispatch(session, runs, "baseline design")
    except Waiting as waiting:
        return replace(result, reason=str(waiting))
    current = collect(session, runs)
    store.archive_the_rest()
    store.write("attempt.json", {"number": attempt, "finished": True})

    was_ok, is_ok = baseline.runs["status"] == "ok", current["status"] == "ok"
    session.refuse_most_failures(int((was_ok & ~is_ok).sum()), int(was_ok.sum()))
    settings = [session.tolerance, session.alpha, session.spec.model_dump_json(), code_key()]
    key = content_key(session.data_key, baseline.provenance["parts"], settings)
    both = was_ok & is_ok
    comparison = _compare(session, baseline.runs[both], current[both], key=key)
    for warning in comparison["warnings"]:
        session.warn(warning)
    result = replace(
        result,
        **{k: comparison[k] for k in ("verdict", "reason", "p_value", "alpha", "factors", "responses")},
        runs=len(runs),
        new_runs=session.new_runs,
        failures=_new_failures(session, current, was_ok),
        changed_files=changed_files(baseline.provenance, session.inputs),
        warnings=session.warnings,
        campaign=public_spec(session.inputs),
        provenance=provenance(session.inputs),
    )
    if result.failures and result.verdict != "changed":
        result = replace(result, verdict=result.failures["verdict"], reason=result.failures["reason"])
    store.write("result.json", result.to_dict())
    return result


def _new_failures(session: CheckSession, current: pd.DataFrame, was_ok: pd.Series) -> dict[str, str] | None:
    lost = current[was_ok & (current["status"] != "ok")]
    if lost.empty:
        return None
    first = lost.iloc[0]
    where = describe_site({name: first[name] for name in session.campaign.space.names}, 6)
    reason = f"{len(lost)} runs fail that did not in the baseline, as at {where}. {first['reason']}."
    crashed, mended = (lost["status"] == "failed").sum(), (~was_ok & (current["status"] == "ok")).sum()
    # A model that fails at random trades old failures for new ones; only an excess is a change.
    if crashed and (not mended or binom.sf(crashed - 1, crashed + mended, 0.5) < session.alpha):
        return {"verdict": "changed", "reason": reason}
    if crashed < len(lost):  # A time-out may only mean a busy machine.
        return {"verdict": "inconclusive", "reason": reason}
    session.warn(f"{reason} {mended} others no longer fail.")
    return None


@stored_task("compare", "verdicts")
def _compare(session: CheckSession, before: pd.DataFrame, now: pd.DataFrame) -> dict[str, Any]:
    """Compare today's runs with the baseline's."""
    space, spec = session.campaign.space, session.spec
    comparison = compare(
        before,
        now,
        space.names,
        session.baseline.responses,
        session.tolerance,
        session.alpha,
        spec.seed,
        space=space,
        units=spec.units,
        deterministic=spec.simulator.deterministic,
    )
    return comparison.to_dict()

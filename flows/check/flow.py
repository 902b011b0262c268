"""The check flow: run today's model on the baseline's design and seeds, and compare."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from prefect import State

from dfk_core.errors import InfrastructureError, InputError
from dfk_core.validation import compare, parse_tolerance
from dfk_core.validation.inputs import check_alpha
from dfk_core.validation.versions.failures import failures_decide, judge_failures
from dfk_core.validation.versions.results import Comparison
from dfk_core.words import describe_site
from flows.check.baseline import read_baseline
from flows.check.replications import further_runs, may_decide, paired_runs, run_budget
from flows.check.result import CheckResult
from flows.config.campaign_file import load_campaign
from flows.config.inputs import read_inputs
from flows.config.paths import CampaignSource, output_folder
from flows.identity import code_key, content_key
from flows.runtime.flow import flow
from flows.runtime.session import Session, Waiting
from flows.runtime.states import final_state, keep_in_history
from flows.runtime.tasks import stored_task
from flows.steps.collect import collect
from flows.steps.dispatch import dispatch
from flows.store.provenance import changed_files, provenance, public_spec
from flows.store.runs import Run

Tolerance = float | str | dict[str, float | str] | None


class CheckSession(Session):
    kind = "check"

    def __init__(
        self,
        campaign: CampaignSource,
        baseline: str | Path,
        out: str | Path | None,
        tolerance: Tolerance,
        alpha: float,
        reuse: bool,
        max_runs: int | None,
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
        self.budget = run_budget(self, len(self.baseline.runs), max_runs)


def _check_inputs(*arguments: Any) -> None:
    """Raise an InputError for whatever is wrong with the check's arguments, and write nothing."""
    CheckSession(*arguments)


@flow("regression-check", _check_inputs)
def check_campaign(
    campaign: CampaignSource,
    baseline: str | Path,
    out: str | Path | None = None,
    tolerance: Tolerance = None,
    alpha: float = 0.05,
    reuse: bool = False,
    max_runs: int | None = None,
) -> State[CheckResult]:
    """Say whether the campaign's model has changed since the baseline campaign.

    Parameters
    ----------
    campaign : path or dict
        The campaign that names today's model, in any form that `run_campaign` takes.
    baseline : str or Path
        The folder of a finished campaign. It is never written to.
    out : str or Path, optional
        The check's own folder, by default `check` beside the campaign file, or in the working folder.
    tolerance : float, str or dict of those by response, optional
        The largest change that does not matter, such as 0.5 or "2%".
    alpha : float
        The chance of "changed" for a model that only draws its random numbers in another order.
    reuse : bool
        Keep the last check's runs if the model's fingerprint is the same. Otherwise each check runs the
        model afresh, unless it resumes an unfinished one.
    max_runs : int, optional
        The most runs to make, with the replications that are added while the finding is open. By default
        four times the baseline's design runs.

    Returns
    -------
    CheckResult
        Its `verdict` is "unchanged", "changed" or "inconclusive", and its `summary()` says why.
    """
    with CheckSession(campaign, baseline, out, tolerance, alpha, reuse, max_runs) as session:
        result = _check(session)
        if result.verdict:
            keep_in_history(session.folder, result.verdict)
    return final_state(f"{result.name} check", result.verdict or "waiting", result.summary(), result)


def _check(session: CheckSession) -> CheckResult:
    baseline, store = session.baseline, session.store
    session.give_notes()
    _begin_attempt(session)
    result = CheckResult(session.campaign.name, session.folder, baseline.folder, None, "")
    try:
        current, comparison = _run_and_compare(session)
    except Waiting as waiting:
        return replace(result, reason=str(waiting))

    for warning in comparison["warnings"]:
        session.warn(warning)
    failures = _new_failures(session, current)
    decisive = failures if failures and failures_decide(comparison["verdict"], failures["verdict"]) else None
    result = replace(
        result,
        verdict=(decisive or comparison)["verdict"],
        reason=(decisive or comparison)["reason"],
        **{key: comparison[key] for key in ("p_value", "alpha", "factors", "responses")},
        runs=session.counts.total(),
        baseline_runs=len(baseline.runs),
        max_runs=session.budget,
        new_runs=session.new_runs,
        failures=failures,
        changed_files=changed_files(baseline.provenance, session.inputs),
        warnings=session.warnings,
        campaign=public_spec(session.inputs),
        provenance=provenance(session.inputs),
    )
    store.write("result.json", result.to_dict())
    return result


def _begin_attempt(session: CheckSession) -> None:
    """Give this check run ids of its own.

    A fingerprint cannot see an upgraded library or an undeclared file, which a check must catch too.
    """
    last = session.store.read("attempt.json") or {"number": 1, "finished": False}
    attempt = last["number"] + (last["finished"] and not session.reuse)
    session.store.write("attempt.json", {"number": attempt, "finished": False})
    session.fingerprint = content_key(session.fingerprint, attempt)
    for stale in ("result.json", "report.html"):  # The earlier ones are in history/.
        (session.folder / stale).unlink(missing_ok=True)


def _run_and_compare(session: CheckSession) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Today's runs on the baseline's seeds, and the comparison after any further replications."""
    before = session.baseline.runs
    paired = paired_runs(session, before)
    size = len(paired)
    current = _run(session, paired, "baseline design")
    was_ok = before["status"] == "ok"
    both = was_ok & (current["status"] == "ok")
    try:
        session.refuse_most_failures(int((was_ok & ~both).sum()), int(was_ok.sum()))
    except InfrastructureError:
        _end_attempt(session)
        raise

    settings = [session.tolerance, session.alpha, session.spec.model_dump_json(), code_key()]
    replications: list[pd.DataFrame] = []
    while True:
        key = content_key(session.data_key, session.baseline.provenance["parts"], settings)
        comparison = _compare(session, before[both], current[both], replications, key=key)
        done = 1 + len(replications)
        passes = range(done, min(2 * done, session.budget // size))
        if not passes or not may_decide(comparison, session.budget):
            break
        rows = _run(session, further_runs(session, paired, passes), "further replications")
        for start in range(0, len(rows), size):
            replications.append(rows.iloc[start : start + size][both.to_numpy()])
    _end_attempt(session)
    return current, comparison


def _end_attempt(session: CheckSession) -> None:
    """All runs are in, so the next check starts afresh."""
    session.store.archive_the_rest()
    session.store.write("attempt.json", {**session.store.read("attempt.json"), "finished": True})


def _run(session: CheckSession, runs: list[Run], stage: str) -> pd.DataFrame:
    session.show(most_runs=session.counts.total() + len(runs))
    dispatch(session, runs, stage)
    return collect(session, runs)


def _new_failures(session: CheckSession, current: pd.DataFrame) -> dict[str, str] | None:
    """A finding and its reason, if more runs fail today than chance explains."""
    before = session.baseline.runs["status"]
    lost = current[(before == "ok") & (current["status"] != "ok")]
    if lost.empty:
        return None
    first = lost.iloc[0]
    where = describe_site({name: first[name] for name in session.campaign.space.names}, 6)
    reason = f"{len(lost)} runs fail that did not in the baseline, as at {where}. {first['reason']}."
    finding = judge_failures(before.tolist(), current["status"].tolist(), session.alpha)
    if finding == "unchanged":
        session.warn(f"{reason} About as many others no longer fail.")
        return None
    return {"verdict": finding, "reason": reason}


@stored_task("compare", "verdicts")
def _compare(
    session: CheckSession, before: pd.DataFrame, now: pd.DataFrame, replications: list[pd.DataFrame]
) -> dict[str, Any]:
    """Compare today's runs with the baseline's."""
    space, spec = session.campaign.space, session.spec
    deterministic = spec.simulator.deterministic
    judge: Callable[..., Comparison] = compare
    if spec.index:
        from dfk_core.validation.histories.compare import compare_histories

        judge = partial(compare_histories, index=spec.index)
        # Curves that are not repeated cannot show their own noise.
        deterministic = False if session.inputs.noisy else deterministic
    comparison = judge(
        before,
        now,
        space.names,
        session.baseline.responses,
        session.tolerance,
        session.alpha,
        spec.seed,
        space=space,
        units=spec.units,
        deterministic=deterministic,
        replications=replications,
    )
    return comparison.to_dict()

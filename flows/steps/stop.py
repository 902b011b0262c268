"""Check the stopping rules: say whether the design needs more runs."""

import math
import time
from dataclasses import asdict
from typing import Any

from dfk_core.stopping import Stop
from flows.identity import code_key, content_key
from flows.runtime.session import CampaignSession
from flows.runtime.tasks import cached_task

# Half of a first batch may fail by bad luck, where the simulator fails in one corner. So a campaign is
# given up only after this many runs, or after that many of which none succeeded.
_RUNS_TO_JUDGE_FAILURES = 16
_RUNS_ALL_FAILED = 4
# Failures that look like a region, by this loose level, get this many runs in which to prove to be one.
_SUSPECTED = 0.3
_RUNS_TO_FIND_REGION = 64


def check_stopping_rules(session: CampaignSession) -> bool:
    """Whether a rule ends the design here. Raises an error if most runs fail."""
    if _can_judge_failures(session):
        _refuse_most_failures(session)
    if session.planner.is_replicating():
        return False
    # The planner puts off a refit only where no rule can fire.
    history = session.design.history
    was_refitted = bool(history) and history[-1]["runs"] == len(session.design.runs)
    if was_refitted and not session.planner.whole:
        figures = _figures(session)
        key = content_key(figures, asdict(session.inputs.rules), code_key())
        if stop := _check(session, figures, key=key, label=session.progress.stage):
            end_design(session, Stop(**stop))
            return True
    session.record()
    return False


def end_design(session: CampaignSession, stop: Stop) -> None:
    """Record why the design ends, and start no more of its runs."""
    if dispatcher := session.dispatcher:
        dispatcher.stop_guessing()
    _refuse_most_failures(session)
    if region := session.planner.steering.region:
        failed, runs = session.failures.total(), len(session.design.runs)
        session.warn(
            f"The simulator fails where {region.description}, as far as {failed:,} failed runs of {runs:,} "
            "show. The emulator's error and sensitivity leave that region out, and predictions there warn. "
            "If the model cannot run there, say so under `constraints`; if it should, mend it."
        )
    session.record(stop_reason=stop.rule.replace("max_seconds", "max_time"), stop_message=stop.reason)


def _can_judge_failures(session: CampaignSession) -> bool:
    failed, runs = session.failures.total(), len(session.design.runs)
    if runs < _RUNS_TO_JUDGE_FAILURES:
        return failed == runs >= _RUNS_ALL_FAILED
    return runs >= _RUNS_TO_FIND_REGION or not session.planner.steering.suspects_region(_SUSPECTED)


def _refuse_most_failures(session: CampaignSession) -> None:
    """Failures in a region that the design can avoid do not count."""
    runs = session.planner.steering.runs_outside()
    if len(runs):
        session.refuse_most_failures(int((runs["status"] != "ok").sum()), len(runs))


@cached_task("check-stopping-rules")
def _check(session: CampaignSession, figures: dict[str, Any]) -> dict[str, str]:
    """Name the rule that ends the design here, if one does."""
    stop = session.inputs.rules.check(**figures)
    return asdict(stop) if stop else {}


def _figures(session: CampaignSession) -> dict[str, Any]:
    """What the rules are checked against."""
    design, spec = session.design, session.spec

    def after_each_refit(error: str) -> dict[str, list[float]]:
        return {
            name: [entry[error].get(name, math.nan) for entry in design.history] for name in spec.responses
        }

    return {
        "rimse": after_each_refit("rimse"),
        "cv": after_each_refit("cv_error"),
        "runs": len(design.runs),
        "cost": len(design.runs) * spec.simulator.cost,
        "seconds": _seconds(session) if spec.stop.max_time else 0.0,
        "spread": design.latest("sd"),
        "noise": design.latest("noise_sd"),
    }


def _seconds(session: CampaignSession) -> float:
    """The time that it first took to get this far, so that a replay stops where the campaign did."""
    name = f"plans/{session.data_key}-clock.json"
    if stored := session.store.read(name):
        session.clock_start = time.monotonic() - stored["seconds"]
        return float(stored["seconds"])
    seconds = time.monotonic() - session.clock_start
    session.store.write(name, {"seconds": seconds})
    return seconds

"""Plan: choose the design's next runs."""

from typing import Any

from dfk_core.stopping import Stop
from flows.identity import content_key
from flows.runtime.session import CampaignSession
from flows.runtime.tasks import stored_task
from flows.steps.stop import end_design
from flows.store.runs import Point, Run


def plan(session: CampaignSession) -> list[Run]:
    """The runs of the next step; none when the design is complete or its budget is spent."""
    if not session.planner.has_design:
        return []
    number = session.design.steps
    key = session.planner.key(number, session.data_key)
    # A stored plan stands, even if today's arithmetic would choose otherwise: its runs are paid for.
    steered = session.planner.steers() and not _is_done(session, key)
    if steered:
        session.planner.steering.has_steered = True
        key = content_key(key, session.data_key)
    stored = _plan(session, number, steered, key=key, label=f"step {number + 1}")
    points = session.planner.affordable([Point(*point) for point in stored["points"]])
    if not points:
        end_design(session, _why_no_more(session))
    return list(session.runs_at(points))


def first_runs(session: CampaignSession) -> list[Run]:
    """The runs that `plan` will give first, found without a task."""
    planner = session.planner
    stored = session.store.read(f"plans/{planner.key(0, session.data_key)}.json")
    points = [Point(*point) for point in stored["points"]] if stored else planner.step(0)
    return list(session.runs_at(planner.affordable(points)))


@stored_task("plan", "plans")
def _plan(session: CampaignSession, number: int, steered: bool) -> dict[str, Any]:
    """Choose the next runs."""
    points = session.planner.step(number)
    return {"points": session.planner.steering.redirect(points) if steered else points}


def _is_done(session: CampaignSession, key: str) -> bool:
    """Whether this step was planned without steering and then run, so that steering would save nothing."""
    stored = session.store.read(f"plans/{key}.json")
    if not stored or session.planner.steering.has_steered:
        return False
    points = session.planner.affordable([Point(*point) for point in stored["points"]])
    return not session.source.lacks(list(session.runs_at(points)))


def _why_no_more(session: CampaignSession) -> Stop:
    planner = session.planner
    runs = len(session.design.runs)
    if planner.budget and runs >= planner.budget and not planner.whole:
        return Stop(planner.budget_rule, f"The budget allows no more than these {runs:,} runs.")
    return Stop("design_complete", "Every point of the design has been run.")

"""The campaign flow."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from flows.inputs import read_inputs
from flows.orchestration import (
    conclude,
    current_session,
    is_scheduled,
    keep_in_history,
    listener,
    session_flow,
)
from flows.result import CampaignResult
from flows.session import Session


def _open(campaign: str | Path, out: str | Path | None, retry_failed: bool) -> Session:
    inputs = read_inputs(campaign, out)
    if inputs.campaign.spec.design.method == "factorial":
        from flows.planning import NoEvidence, Planner

        Planner(inputs, NoEvidence())  # Refuses a design that the budget cannot hold.
    return Session(inputs, listener(), retry_failed)


@session_flow("validation-campaign", _open)
def run_campaign(campaign: str | Path, out: str | Path | None = None, retry_failed: bool = False) -> Any:
    """Run or resume the campaign in a file, and return its CampaignResult.

    `out` is the campaign's folder, by default `results` beside the file. With `retry_failed`, runs
    stored as failed are tried again.
    """
    with current_session(_open, campaign, out, retry_failed) as session:
        result = stored = _stored_result(session)
        if result is None:
            from flows.course import Course  # A stored result needs neither SciPy nor the plots.

            result = Course(session).run()
        outcome = result.verdict or ("done" if result.state == "finished" else result.state)
        if result.state == "finished" and (is_scheduled() or not stored):
            keep_in_history(session.folder, outcome)
    return conclude(result.name, outcome, result.summary(), result)


def _stored_result(session: Session) -> CampaignResult | None:
    """The last result, if nothing has changed since and all its files are there."""
    stored = session.store.read("result.json")
    if not stored or stored["state"] != "finished" or stored["provenance"]["key"] != session.inputs.key:
        return None
    result = CampaignResult.from_dict(stored, session.folder)
    files = ["report.html", *filter(None, (detail.get("model") for detail in result.responses.values()))]
    intact = result.provenance["parts"] == session.store.parts
    if not intact or not all((session.folder / name).exists() for name in files):
        return None
    if session.retry_failed and result.failed_runs:
        return None
    for warning in result.warnings:
        session.warn(warning)
    return replace(result, new_runs=0)

"""The campaign flow. Each step is a Prefect task, in the file of its name under steps/."""

from pathlib import Path

from prefect import State

from flows.runtime.flow import flow
from flows.runtime.session import open_campaign
from flows.runtime.states import conclude
from flows.steps.collect import collect
from flows.steps.dispatch import dispatch, look_ahead
from flows.steps.plan import plan
from flows.steps.refit import refit
from flows.steps.report import recording_outcome, report
from flows.steps.stop import check_stopping_rules
from flows.steps.validate import first_validation_runs, validate
from flows.store.cached_result import cached_result
from flows.store.result import CampaignResult


@flow("validation-campaign")
def run_campaign(
    campaign: str | Path, out: str | Path | None = None, retry_failed: bool = False
) -> State[CampaignResult]:
    """Run or resume the campaign in a file, and return its CampaignResult.

    `out` is the campaign's folder, by default `results` beside the file. With `retry_failed`, runs
    stored as failed are tried again.
    """
    if result := cached_result(campaign, out, retry_failed):
        return conclude(result, cached=True)

    with open_campaign(campaign, out, retry_failed) as session:
        with recording_outcome(session):
            look_ahead(session, first_validation_runs(session))
            while runs := plan(session):
                dispatch(session, runs)
                session.design.add(collect(session, runs))
                refit(session)
                if check_stopping_rules(session):
                    break
            validate(session)
        report(session)
    return conclude(session.result)

"""The campaign flow. Each step is a Prefect task, in the file of its name under steps/."""

from pathlib import Path

from prefect import State

from flows.config.paths import CampaignSource
from flows.quick_start import check_inputs, head_start, stored_answer
from flows.runtime.flow import flow
from flows.runtime.session import open_campaign
from flows.runtime.states import conclude
from flows.steps.audit import audit
from flows.steps.calibrate import calibrate
from flows.steps.collect import collect
from flows.steps.dispatch import dispatch
from flows.steps.plan import plan
from flows.steps.refit import refit
from flows.steps.report import recording_outcome, report
from flows.steps.start import start
from flows.steps.stop import check_stopping_rules
from flows.steps.validate import validate
from flows.store.result import CampaignResult


@flow("validation-campaign", check_inputs, stored_answer, head_start)
def run_campaign(
    campaign: CampaignSource, out: str | Path | None = None, retry_failed: bool = False
) -> State[CampaignResult]:
    """Run or resume a campaign. Runs that are already stored are not repeated.

    Parameters
    ----------
    campaign : path or dict
        A campaign file, the folder of a campaign.yaml, or a dict with the same keys. In a dict the
        simulator may be a function, as in ``{"python": f}``, and the observations a DataFrame.
    out : path, optional
        The campaign's folder: by default `results` beside the file, or in the working folder for a dict.
    retry_failed : bool
        Whether runs that are stored as failed are tried again.

    Returns
    -------
    CampaignResult
    """
    if result := stored_answer(campaign, out, retry_failed):
        return conclude(result, cached=True)

    with open_campaign(campaign, out, retry_failed) as session:
        with recording_outcome(session):
            start(session)
            while runs := plan(session):
                dispatch(session, runs)
                session.design.add(collect(session, runs))
                refit(session)
                if check_stopping_rules(session):
                    break
            audit(session)
            calibrate(session)
            validate(session)
        report(session)
    return conclude(session.result)

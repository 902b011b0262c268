"""The campaign flow."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from flows.identity import anchored, campaign_file, output_folder
from flows.orchestration import (
    conclude,
    current_session,
    is_scheduled,
    keep_in_history,
    listener,
    session_flow,
)
from flows.result import CampaignResult
from flows.seal import sealed_result


def _open(campaign: str | Path, out: str | Path | None, retry_failed: bool) -> AbstractContextManager[Any]:
    """The stored result if it still holds, or else a session."""
    file = campaign_file(campaign)
    stored = sealed_result(anchored(file), output_folder(file, out))
    if stored and not (retry_failed and stored.failed_runs):
        return nullcontext(stored)
    from flows.course import open_campaign

    return open_campaign(file, out, retry_failed, listener())


@session_flow("validation-campaign", _open)
def run_campaign(campaign: str | Path, out: str | Path | None = None, retry_failed: bool = False) -> Any:
    """Run or resume the campaign in a file, and return its CampaignResult.

    `out` is the campaign's folder, by default `results` beside the file. With `retry_failed`, runs
    stored as failed are tried again.
    """
    with current_session(_open, campaign, out, retry_failed) as opened:
        stored = isinstance(opened, CampaignResult)
        result = opened if stored else opened.run()
        for warning in result.warnings if stored else ():
            listener().warn(warning)
        outcome = result.verdict or ("done" if result.state == "finished" else result.state)
        if result.state == "finished" and (is_scheduled() or not stored):
            keep_in_history(result.folder, outcome)
    return conclude(result.name, outcome, result.summary(), result)

"""Reading a campaign's or a check's folder, without running anything."""

from pathlib import Path

from flows.check.result import CheckResult
from flows.store import read_result
from flows.store.result import CampaignResult
from flows.store.status import Status, campaign_status, stored_result


def load_result(folder: str | Path) -> CampaignResult | CheckResult:
    """Read the latest result in a folder. The campaign may still be running, in another process.

    Parameters
    ----------
    folder : path
        The `out` folder of a campaign or a check.

    Returns
    -------
    CampaignResult or CheckResult
        What `run_campaign` or `check_campaign` returned. A campaign that has not come to its end has the
        `state` "running", "waiting", "failed" or "interrupted".
    """
    folder = Path(folder).resolve()
    found = read_result(folder)
    if found.get("kind") == "check":
        return CheckResult.from_dict(found, folder)
    return stored_result(folder, found)


def read_status(folder: Path) -> Status:
    """How the campaign or the check in this folder stands, as `dfk status` tells it."""
    found = read_result(folder)
    if found.get("kind") == "check":
        return Status(found, CheckResult.from_dict(found, folder).summary(), found["verdict"], [])
    return campaign_status(folder, found)

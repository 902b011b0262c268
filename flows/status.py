"""What `dfk status` does."""

from pathlib import Path

from flows.check.result import CheckResult
from flows.store import read_result
from flows.store.status import Status, campaign_status


def read_status(folder: Path) -> Status:
    """How the campaign or the check in this folder stands."""
    found = read_result(folder)
    if found.get("kind") == "check":
        return Status(found, CheckResult(**found).summary(), found["verdict"], [])
    return campaign_status(folder, found)

"""What a campaign does before a temporary Prefect server is up: answer from the store, or start its runs.

Imports are made where they are needed, since a stored answer needs neither Prefect nor pandas.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flows.config.paths import CampaignSource
from flows.runtime.progress import logger
from flows.store.cached_result import cached_result
from flows.store.result import CampaignResult


def check_inputs(campaign: CampaignSource, out: str | Path | None, retry_failed: bool) -> None:
    """Raise an InputError for whatever is wrong with the campaign, and write nothing."""
    from flows.config.inputs import read_inputs
    from flows.runtime.session import CampaignSession

    CampaignSession(read_inputs(campaign, out), retry_failed)


def stored_answer(
    campaign: CampaignSource, out: str | Path | None, retry_failed: bool
) -> CampaignResult | None:
    """The campaign's last result, with its warnings given again, if nothing has changed since."""
    result = cached_result(campaign, out, retry_failed)
    for warning in result.warnings if result else ():
        logger.warning(warning)
    return result


@contextmanager
def head_start(campaign: CampaignSource, out: str | Path | None, retry_failed: bool) -> Iterator[None]:
    """Start the server and the first runs together. The flow that is called in this block takes them over."""
    from flows.runtime.temporary_server import start_temporary_server

    start_temporary_server()

    from flows.runtime.session import is_opened_ahead, open_ahead
    from flows.steps.start import start

    if is_opened_ahead():
        yield
        return
    with open_ahead(campaign, out, retry_failed) as session:
        start(session)
        yield

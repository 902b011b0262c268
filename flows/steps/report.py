"""Report: keep result.json true however the campaign ends, and write report.html from it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dfk_core.errors import DfkError
from flows.identity import content_key
from flows.runtime.session import CampaignSession, Waiting
from flows.runtime.tasks import cached_task
from flows.store.cached_result import cache_result
from flows.store.provenance import now


def report(session: CampaignSession) -> None:
    """Write the report. A finished campaign is then cached, to be answered again without a replay."""
    session.show(stage="report")
    try:
        _report(session, key=content_key(session.result.to_dict()), stale=True)
    except Exception as error:  # The verdict stands without its pictures.
        session.warn(f"The report could not be written: {error}")
        session.record()
    if session.result.state == "finished" and session.campaign.is_in_file:
        cache_result(session.result, session.campaign.path, session.inputs.simulator, session.inputs.hashes)


@cached_task("report")
def _report(session: CampaignSession) -> str:
    """Write report.html from the store."""
    from flows.report import write_campaign_report

    return write_campaign_report(session.folder).name


@contextmanager
def recording_outcome(session: CampaignSession) -> Iterator[None]:
    """Record how this block ends: with the campaign finished, waiting, failed or interrupted."""
    try:
        yield
    except Waiting as waiting:
        session.record(state="waiting", message=str(waiting))
    except Exception as error:
        _record_failure(session, error)
        raise
    except BaseException:
        with suppress(DfkError):
            session.record(state="interrupted", message="`dfk run` resumes it.")
        raise
    else:
        _record_finish(session)


def _record_failure(session: CampaignSession, error: Exception) -> None:
    if dispatcher := session.dispatcher:
        dispatcher.drain()
    with suppress(DfkError):  # The disk may be what failed.
        session.record(state="failed", message=str(error))
        report(session)


def _record_finish(session: CampaignSession) -> None:
    session.stop_runs()
    session.store.archive_the_rest()
    if session.failures:
        reason = session.failures.most_common(1)[0][0]
        session.warn(f"{session.failures.total()} runs failed. The commonest cause: {reason}")
    ending = {"finished": now(), "parts": session.store.parts}
    session.record(state="finished", provenance=session.result.provenance | ending)

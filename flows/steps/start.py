"""Start: mark the campaign as running, and put the workers to work without waiting for them."""

from itertools import chain

from flows.execution.dispatcher import Dispatcher
from flows.runtime.progress import logger
from flows.runtime.session import CampaignSession
from flows.steps.plan import first_runs
from flows.steps.validate import first_validation_runs
from flows.store.provenance import invalidation
from flows.store.result import DRAWS_FILE


def start(session: CampaignSession) -> None:
    """Does nothing if the campaign has had a head start. It is no task, since it may precede the flow run."""
    if session.has_started:
        return
    session.has_started = True
    _record_start(session)
    _start_workers(session)


def _record_start(session: CampaignSession) -> None:
    session.give_notes()
    previous = session.store.read("result.json")
    if previous and (change := invalidation(previous, session.inputs)):
        logger.warning(change)
    for note in session.planner.notes:
        session.warn(note)
    session.record()
    (session.folder / "report.html").unlink(missing_ok=True)  # The earlier one is in history/.
    if previous and previous.get("calibration"):
        (session.folder / DRAWS_FILE).unlink(missing_ok=True)


def _start_workers(session: CampaignSession) -> None:
    """Start the first batch. Idle workers go on to later batches, and to runs that are sure to follow."""
    planner, source = session.planner, session.source
    after_design = first_validation_runs(session)
    session.show(most_runs=planner.budget and planner.budget + len(after_design))
    if not isinstance(source, Dispatcher):
        return
    later = session.runs_at(planner.future())
    if planner.may_stop_early:
        source.look_ahead(sure=after_design, likely=later if session.spec.execution.look_ahead else ())
    else:
        source.look_ahead(sure=chain(later, after_design), likely=())
    # A cluster is opened through Prefect, and may need a second try, so that is left to the dispatch task.
    if not (session.spec.execution.dask or session.spec.execution.slurm):
        session.start_clock()
        source.start(first_runs(session))

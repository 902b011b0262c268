"""Dispatch: have the simulator do the runs that the store lacks."""

from collections.abc import Sequence

from flows.identity import content_key
from flows.runtime.session import Session, Waiting
from flows.runtime.tasks import cached_task
from flows.steps.audit import audit
from flows.store.runs import Run

_NOTES = "run-notes.json"


def dispatch(session: Session, runs: Sequence[Run], stage: str | None = None) -> None:
    """Return once each run has an outcome. `stage` names the runs to the user; by default their batches do.

    Raises `Waiting` if people have yet to enter the results.
    """
    source = session.source
    stage = stage or _batches(runs)
    session.show(stage=stage)
    ids = [run.run_id for run in runs]
    _dispatch(session, runs, key=content_key(ids), label=stage, stale=source.lacks(runs))
    if source.waiting and (sheet := session.inputs.worksheet):
        raise Waiting(f"Fill in the {source.waiting} open rows of {sheet.path}, and run it again.")
    for run in runs:
        source.ahead.pop(run.run_id, None)
        source.wanted[run.run_id] = run
    _give_notes(session)
    audit(session, early=True)
    session.show(stage=stage)


@cached_task("dispatch")
def _dispatch(session: Session, runs: Sequence[Run]) -> int:
    """Send the runs that the store lacks to the simulator."""
    session.start_clock()
    before = session.counts.total()
    session.source.complete(runs, lambda left: session.show(runs=before + len(runs) - left))
    return len(runs)


def _give_notes(session: Session) -> None:
    """Warn of what runs had to say. It is kept, since it holds for as long as those runs are used."""
    key = content_key(session.fingerprint, session.spec.simulator.isolate)
    stored = session.store.read(_NOTES) or {}
    earlier = stored.get(key, [])
    notes = list(dict.fromkeys([*earlier, *session.source.notes]))
    if notes != earlier:
        session.store.write(_NOTES, stored | {key: notes})
    for note in notes:
        session.warn(note)


def _batches(runs: Sequence[Run]) -> str:
    first, last = runs[0].batch, runs[-1].batch
    return f"batch {first}" if first == last else f"batches {first}-{last}"

"""Collect: add finished runs to the runs table, in the order of their plan."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from flows.identity import content_key
from flows.runtime.session import Session
from flows.runtime.tasks import cached_task
from flows.store.parts import Part, build_part
from flows.store.runs import Run


def collect(session: Session, runs: Sequence[Run]) -> pd.DataFrame:
    """Store runs that have been dispatched, and return their rows of the table.

    A run is one row. The cells of a response that is a curve are Curve objects.
    """
    spec = session.spec
    part = build_part(runs, session.source.outcomes, session.campaign.space, spec.responses, spec.index)
    key = part.key
    path = session.store.next_part(key)
    _collect(session, part, path, key=path.stem, label=session.progress.stage, stale=not part.is_at(path))
    rows = part.to_pandas()
    session.data_key = content_key(session.data_key, key)
    session.counts.update(run.purpose for run in runs)
    session.failures.update(rows["reason"][rows["status"] != "ok"])
    session.show(runs=session.counts.total())
    return rows


@cached_task("collect")
def _collect(session: Session, part: Part, path: Path) -> str:
    """Write the runs to Parquet."""
    part.write(path)
    return path.name

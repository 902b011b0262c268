"""Collect: add finished runs to the runs table, in the order of their plan."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from flows.runtime.session import Session
from flows.runtime.tasks import cached_task
from flows.store.identity import content_key
from flows.store.parts import build_part, write_part
from flows.store.runs import Run


def collect(session: Session, runs: Sequence[Run]) -> pd.DataFrame:
    """Store runs that have been dispatched, and return their rows of the table."""
    part = build_part(runs, session.source.outcomes, session.campaign.space, session.spec.responses)
    key = content_key(part.column_names, str(part.schema.types), part.to_pydict())
    path = session.store.next_part(key)
    _collect(session, part, path, key=path.stem, label=session.progress.stage, stale=not path.exists())
    rows = part.to_pandas()
    session.data_key = content_key(session.data_key, key)
    session.counts.update(run.purpose for run in runs)
    session.failures.update(rows["reason"][rows["status"] != "ok"])
    session.show(runs=session.counts.total())
    return rows


@cached_task("collect")
def _collect(session: Session, part: pa.Table, path: Path) -> str:
    """Write the runs to Parquet."""
    write_part(part, path)
    return path.name

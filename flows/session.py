"""What a campaign and a check have in common: an open store, a source of outcomes, and two steps."""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Self

import pandas as pd

from dfk_core.errors import InfrastructureError
from flows.execution.dispatcher import Dispatcher, Source
from flows.execution.sources import open_source
from flows.identity import content_key
from flows.inputs import Inputs
from flows.progress import Listener, Progress
from flows.runs import Run
from flows.steps import step
from flows.store import Store
from flows.store.parts import build_part, write_part


class Waiting(Exception):
    """The campaign needs results that people have yet to fill in."""


class Session:
    kind = "campaign"

    def __init__(self, inputs: Inputs, listener: Listener, retry_failed: bool = False) -> None:
        self.inputs, self.listener, self.retry_failed = inputs, listener, retry_failed
        self.campaign, self.spec, self.folder = inputs.campaign, inputs.campaign.spec, inputs.folder
        self.store = Store(inputs.folder, self.kind)
        self.fingerprint = inputs.recipe.fingerprint
        self.warnings: list[str] = []
        self.progress = Progress()
        self.counts: Counter[str] = Counter()
        """Collected runs by purpose."""
        self.failures: Counter[str] = Counter()
        """Collected runs that failed, by reason."""
        self.data_key = ""
        """A hash of all the runs collected so far."""
        self._first_dispatch: float | None = None

    def __enter__(self) -> Self:
        self.store.__enter__()
        for note in (*self.inputs.notes, *self.store.notes):
            self.warn(note)
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            self.stop_runs()
        finally:
            self.store.__exit__()

    @cached_property
    def source(self) -> Source:
        return open_source(self.inputs, self.store, self.fingerprint, self.retry_failed, self.warn)

    @property
    def dispatcher(self) -> Dispatcher | None:
        source = vars(self).get("source")
        return source if isinstance(source, Dispatcher) else None

    @property
    def new_runs(self) -> int:
        return self.source.finished if "source" in vars(self) else 0

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.listener.warn(message)

    def show(self, **changes: object) -> None:
        progress = replace(self.progress, **changes)  # type: ignore[arg-type]
        if self._first_dispatch and self.new_runs and progress.most_runs:
            pace = (time.monotonic() - self._first_dispatch) / self.new_runs
            left = pace * max(progress.most_runs - progress.runs, 0)
            progress = replace(progress, seconds_left=min(left, self.spec.stop.max_time or left))
        self.progress = progress
        self.listener.progress(progress)

    def look_ahead(self, sure: Iterable[Run], likely: Iterable[Run]) -> None:
        if isinstance(self.source, Dispatcher):
            self.source.look_ahead(sure, likely)

    def obtain(self, runs: Sequence[Run], label: str) -> pd.DataFrame:
        """Dispatch the runs that the store lacks, and collect all of them into the runs table."""
        source = self.source
        self.show(stage=label)
        ids = [run.run_id for run in runs]
        dispatch(self, runs, key=content_key(ids), label=label, stale=source.lacks(runs))
        if source.waiting and (sheet := self.inputs.worksheet):
            raise Waiting(f"Fill in the {source.waiting} open rows of {sheet.path}, and run it again.")
        for name in ids:
            source.ahead.pop(name, None)
        part = build_part(runs, source.outcomes, self.campaign.space, self.spec.responses)
        key = content_key(part.column_names, str(part.schema.types), part.to_pydict())
        path = self.store.next_part(key)
        collect(self, part, path, key=path.stem, label=label, stale=not path.exists())
        frame = part.to_pandas()
        self.data_key = content_key(self.data_key, key)
        self.counts.update(run.purpose for run in runs)
        self.failures.update(frame["reason"][frame["status"] != "ok"])
        self.show(runs=self.counts.total())
        return frame

    def refuse_most_failures(self, failed: int, runs: int) -> None:
        if 2 * failed > runs:
            raise InfrastructureError(
                f"{failed} of {runs} runs failed. {self.failures.most_common(1)[0][0].rstrip('.')}. "
                f"Logs are in {self.folder / 'work'}. Mend the simulator, or try again"
                f"{' with --retry-failed' * (self.kind == 'campaign')}."
            )

    def stop_runs(self) -> None:
        """End the runs in flight, and archive those that finished ahead of a batch that never came."""
        if dispatcher := self.dispatcher:
            dispatcher.close()
            spare = [run for run in dispatcher.ahead.values() if run.run_id in dispatcher.outcomes]
            dispatcher.ahead.clear()
            if spare:
                part = build_part(spare, dispatcher.outcomes, self.campaign.space, self.spec.responses)
                self.store.archive(part, content_key(sorted(run.run_id for run in spare)))

    def start_clock(self) -> None:
        self._first_dispatch = self._first_dispatch or time.monotonic()


@step("dispatch")
def dispatch(session: Session, runs: Sequence[Run]) -> int:
    """Send the runs that the store lacks to the simulator."""
    session.start_clock()
    before = session.counts.total()
    session.source.complete(runs, lambda left: session.show(runs=before + len(runs) - left))
    return len(runs)


@step("collect")
def collect(session: Session, part: object, path: Path) -> str:
    """Write the runs to Parquet."""
    write_part(part, path)
    return path.name

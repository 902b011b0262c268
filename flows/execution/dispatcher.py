"""Keeps a farm's workers fed, and records each run as it ends."""

import itertools
import queue
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Protocol

from dfk_core.errors import InfrastructureError
from flows.config.audit_record import AuditRecord, Finding
from flows.store import Store
from flows.store.runs import Run
from simulators.protocol import Outcome
from simulators.runner import Stopped

Done = Callable[[Sequence[Run], Sequence[Outcome] | BaseException], None]

_SLOW_RUN = 0.2  # seconds; quicker runs gain nothing from a start that may prove needless
_MOST_NOTES = 10
_PATIENCE = 1.0  # seconds of waiting for a straggler before idle workers go further ahead


class Farm(Protocol):
    def capacity(self) -> int:
        """How many chunks can be under way at once."""

    def is_alive(self) -> bool:
        """Whether runs in flight can still end."""

    def chunk_size(self, mean_seconds: float) -> int: ...

    def submit(self, runs: Sequence[Run], done: Done) -> None:
        """Start the runs, and call `done` from another thread with their outcomes or an error."""

    def close(self) -> None:
        """End what is in flight, and leave no process behind."""


class Source(ABC):
    """Gives runs their outcomes."""

    def __init__(self, store: Store) -> None:
        self.outcomes = store.outcomes
        self.finished = 0
        """Runs done since this source was opened."""
        self.waiting = 0
        """Runs that `complete` had to leave to people."""
        self.ahead: dict[str, Run] = {}
        """Runs started on a guess, and not asked for since."""
        self.wanted: dict[str, Run] = {}
        """The runs that the campaign has used so far, stored or new."""
        self.notes: dict[str, None] = {}
        """What runs had to tell the user, in order."""

    def lacks(self, runs: Iterable[Run]) -> bool:
        return any(run.run_id not in self.outcomes for run in runs)

    @abstractmethod
    def complete(self, runs: Sequence[Run], on_progress: Callable[[int], None]) -> None:
        """Return once each run has an outcome. `on_progress` is told how many are left."""


class Dispatcher(Source):
    """Runs that are asked for go first, then those sure to be needed, then those that may be."""

    def __init__(
        self,
        store: Store,
        fingerprint: str,
        start_farm: Callable[[], Farm],
        *,
        limit: int | None = None,
        retry_failed: bool = False,
        audit: AuditRecord | None = None,
    ) -> None:
        super().__init__(store)
        self.audit = audit
        self.ended: list[Run] = []
        """The runs done since this source was opened, in the order in which they ended."""
        self._paused = False
        self._repeats = itertools.count(1)
        self._store, self._fingerprint, self._start_farm, self._limit = store, fingerprint, start_farm, limit
        self._to_retry = {name for name, o in self.outcomes.items() if retry_failed and o.status != "ok"}
        self._farm: Farm | None = None
        self._changed = threading.Condition()
        self._asked: deque[Run] = deque()
        self._awaited: set[str] = set()
        self._sure: Iterator[Run] = iter(())
        self._likely: Iterator[Run] = iter(())
        self._flying: set[str] = set()
        self._chunks = 0
        self._waiting_since: float | None = None
        self._batch = 0
        self._failures = 0
        self._seconds = 0.0
        self._error: BaseException | None = None
        self._closed = False

    def look_ahead(self, sure: Iterable[Run], likely: Iterable[Run]) -> None:
        self._sure, self._likely = iter(sure), iter(likely)

    def stop_guessing(self) -> None:
        """Start no more of the runs that were only likely to be needed."""
        self._likely = iter(())

    def lacks(self, runs: Iterable[Run]) -> bool:
        return any(self._is_due(run) for run in runs)

    def start(self, runs: Sequence[Run]) -> None:
        """Put these runs first in the queue, and return without waiting for them."""
        if self.lacks(runs) and self._farm is None:
            self._store.journal.open()
            if self.audit and self.audit.finding is None:
                self.audit.write(Finding("due"))
            self._farm = self._start_farm()
        with self._changed:
            due = [run for run in runs if self._is_due(run)]
            self._asked, self._awaited = deque(due), {run.run_id for run in due}
            self._batch = len(runs)
            if due:
                self._fill()

    def complete(self, runs: Sequence[Run], on_progress: Callable[[int], None]) -> None:
        self.start(runs)
        self._waiting_since = time.monotonic()
        while True:
            with self._changed:
                self._fill()
                self._changed.wait_for(lambda: self._error or not self._awaited, timeout=0.1)
                left = len(self._awaited)
            on_progress(left)
            if self._error:
                self.drain()
                error, self._error = self._error, None  # A retry of the task starts afresh.
                raise error
            if not left:
                self._waiting_since = None
                return

    def drain(self) -> None:
        """Start nothing new, and let the runs in flight end, so that they are recorded."""
        with self._changed:
            self._asked.clear()
            self.look_ahead((), ())
            while self._chunks and self._farm and self._farm.is_alive():
                self._changed.wait(0.1)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Let the runs in flight end, and start no others during this block."""
        with self._changed:
            self._paused = True
            while self._chunks and self._farm and self._farm.is_alive():
                self._changed.wait(0.02)
        try:
            yield
        finally:
            self._paused = False

    def repeat(self, runs: Sequence[Run]) -> Sequence[Outcome]:
        """Do runs again, in order, in one fresh process. Their outcomes are not stored."""
        self._farm = self._farm or self._start_farm()
        again = [replace(run, repeat=next(self._repeats), fresh=not i) for i, run in enumerate(runs)]
        answers: queue.SimpleQueue[Sequence[Outcome] | BaseException] = queue.SimpleQueue()
        self._farm.submit(again, lambda _, outcomes: answers.put(outcomes))
        while True:
            self._farm.capacity()  # It raises if the farm is lost.
            with suppress(queue.Empty):
                answer = answers.get(timeout=0.1)
                if isinstance(answer, BaseException):
                    raise answer
                return answer

    def close(self) -> None:
        with self._changed:
            self._closed = True
        if self._farm:
            self._farm.close()

    def _is_due(self, run: Run) -> bool:
        return run.run_id not in self.outcomes or run.run_id in self._to_retry

    def _fill(self) -> None:
        if self._farm is None or self._error or self._closed or self._paused:
            return
        capacity = min(self._farm.capacity(), self._limit or sys.maxsize)
        size = self._farm.chunk_size(self._seconds / self.finished) if self.finished > capacity else 1
        while self._chunks < capacity:
            chunk: list[Run] = []
            while len(chunk) < size and (run := self._next(capacity)):
                chunk.append(run)
                self._flying.add(run.run_id)
            if not chunk:
                return
            self._farm.submit(chunk, self._record)
            self._chunks += 1

    def _next(self, capacity: int) -> Run | None:
        def is_new(run: Run) -> bool:
            return self._is_due(run) and run.run_id not in self._flying

        while self._asked:
            if is_new(run := self._asked.popleft()):
                return run
        if 2 * self._failures > self.finished:
            return None
        if sure := next(filter(is_new, self._sure), None):
            return sure
        if len(self.ahead) < self._lead(capacity) and (likely := next(filter(is_new, self._likely), None)):
            self.ahead[likely.run_id] = likely
            return likely
        return None

    def _lead(self, capacity: int) -> int:
        """How many runs may be started that a stopping rule could make needless."""
        since, mean = self._waiting_since, self._seconds / max(self.finished, 1)
        if since and time.monotonic() - since > max(_PATIENCE, 2 * mean):
            return 20 * capacity if self.finished else capacity
        return 2 * capacity if mean > _SLOW_RUN or (not self.finished and capacity > self._batch) else 0

    def _record(self, runs: Sequence[Run], outcomes: Sequence[Outcome] | BaseException) -> None:
        error = outcomes if isinstance(outcomes, BaseException) else None
        ended = [] if isinstance(outcomes, BaseException) else list(zip(runs, outcomes, strict=True))
        for run, outcome in ended:
            try:
                self._store.journal.append(run, outcome, self._fingerprint)
            except InfrastructureError as full:
                error = full
        with self._changed:
            for run, outcome in ended:
                self.outcomes[run.run_id] = outcome
                self._to_retry.discard(run.run_id)
                self._awaited.discard(run.run_id)
                self.ended.append(run)
                if len(self.notes) < _MOST_NOTES:
                    self.notes |= dict.fromkeys(outcome.notes)
                self.finished += 1
                self._failures += outcome.status != "ok"
                self._seconds += outcome.seconds
            self._flying.difference_update(run.run_id for run in runs)
            self._chunks -= 1
            if error and not (self._closed and isinstance(error, Stopped | CancelledError)):
                self._error = self._error or error
            try:
                self._fill()
            except Exception as failure:  # Raised here it would vanish, and the flow would wait for ever.
                self._error = failure
            if self._error or not self._awaited:
                self._changed.notify_all()

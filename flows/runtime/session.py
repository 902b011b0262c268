"""One run of a flow: its inputs, its open folder and its workers. Every step takes the session."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast

from dfk_core.errors import InfrastructureError
from flows.config.inputs import Inputs, read_inputs
from flows.config.paths import CampaignSource
from flows.execution.dispatcher import Dispatcher, Source
from flows.execution.sources import open_source
from flows.identity import content_key
from flows.planning import DesignState, Planner
from flows.runtime.progress import Progress, log_progress, logger
from flows.store import Store
from flows.store.parts import build_part
from flows.store.provenance import provenance, public_spec
from flows.store.result import CampaignResult, ResponseResult
from flows.store.runs import Point, Run, make_runs


class Waiting(Exception):
    """The campaign needs results that people have yet to fill in."""


class Session:
    """What a campaign and a check have in common. As a context manager, it holds the folder's lock."""

    kind = "campaign"

    def __init__(self, inputs: Inputs, retry_failed: bool = False) -> None:
        self.inputs = inputs
        self.campaign = inputs.campaign
        self.spec = inputs.campaign.spec
        self.folder = inputs.folder
        self.fingerprint = inputs.simulator.fingerprint
        self.retry_failed = retry_failed
        self.store = Store(inputs.folder, self.kind, curves=bool(self.spec.index))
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
        return self

    def __exit__(self, *_: object) -> None:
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
        """Log a warning, once, and keep it for the result."""
        if message not in self.warnings:
            self.warnings.append(message)
            logger.warning(message)

    def give_notes(self) -> None:
        """Warn of what was noticed while the inputs were read and the folder was opened."""
        for note in (*self.inputs.notes, *self.store.notes):
            self.warn(note)

    def show(self, **changes: Any) -> None:
        """Log the progress, with these of its fields changed."""
        progress = replace(self.progress, **changes)
        if self._first_dispatch and self.new_runs and progress.most_runs:
            pace = (time.monotonic() - self._first_dispatch) / self.new_runs
            left = pace * max(progress.most_runs - progress.runs, 0)
            progress = replace(progress, seconds_left=min(left, self.spec.stop.max_time or left))
        self.progress = progress
        log_progress(progress)

    def start_clock(self) -> None:
        self._first_dispatch = self._first_dispatch or time.monotonic()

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
                space, spec = self.campaign.space, self.spec
                part = build_part(spare, dispatcher.outcomes, space, spec.responses, spec.index)
                self.store.archive(part, content_key(sorted(run.run_id for run in spare)))


class CampaignSession(Session):
    """A campaign's session also has its design so far, and the result to which each step adds its part."""

    def __init__(self, inputs: Inputs, retry_failed: bool = False) -> None:
        super().__init__(inputs, retry_failed)
        self.design = DesignState(self.folder)
        # This refuses an impossible design before the folder is touched.
        self.planner = Planner(inputs, self.design)
        self.has_started = False
        self.responses: dict[str, dict[str, Any]] = {name: {} for name in self.spec.responses}
        """What steps have found of each response, beside its emulator's errors."""
        self.result = CampaignResult(
            self.campaign.name, self.folder, campaign=public_spec(inputs), provenance=provenance(inputs)
        )
        self.clock_start = time.monotonic()
        """When the time budget began to run."""

    def runs_at(self, points: Iterable[Point], purpose: str = "design") -> Iterator[Run]:
        """The points with their seeds and ids."""
        return make_runs(points, purpose, self.fingerprint, self.spec.seed)

    def record(self, **changes: Any) -> None:
        """Change these fields of the result, bring its counts up to date, and write result.json."""
        responses = {
            name: {"unit": self.spec.units.get(name, ""), **self.design.fits.get(name, {}), **found}
            for name, found in self.responses.items()
        }
        self.result = replace(
            self.result,
            **changes,
            runs=self.counts.total(),
            design_runs=self.counts["design"],
            validation_runs=self.counts["validation"],
            failed_runs=self.failures.total(),
            new_runs=self.new_runs,
            responses=cast("dict[str, ResponseResult]", responses),
            history=list(self.design.history),
            warnings=list(self.warnings),
        )
        self.store.write("result.json", self.result.to_dict())


# Prefect passes a flow only its parameters, so a session that is opened before the flow run waits here.
_opened_ahead: ContextVar[list[tuple[CampaignSession, ExitStack]]] = ContextVar("opened_ahead")


@contextmanager
def open_campaign(
    campaign: CampaignSource, out: str | Path | None, retry_failed: bool
) -> Iterator[CampaignSession]:
    """Read and check all that the campaign names, and hold its folder. Each attempt has its own session."""
    if waiting := _opened_ahead.get(None):
        session, closing = waiting.pop()
        session.clock_start = time.monotonic()  # The server's start is not charged to the time budget.
        with closing:
            yield session
    else:
        with CampaignSession(read_inputs(campaign, out), retry_failed) as session:
            yield session


def is_opened_ahead() -> bool:
    return bool(_opened_ahead.get(None))


@contextmanager
def open_ahead(
    campaign: CampaignSource, out: str | Path | None, retry_failed: bool
) -> Iterator[CampaignSession]:
    """Open a session that the next `open_campaign` in this block will take over."""
    with ExitStack() as closing:
        session = closing.enter_context(open_campaign(campaign, out, retry_failed))
        token = _opened_ahead.set([(session, closing)])
        try:
            yield session
        finally:
            _opened_ahead.reset(token)

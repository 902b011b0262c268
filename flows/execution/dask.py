"""A farm of Dask workers: on this machine, behind a scheduler's address, or in the jobs of a queue system.

prefect-dask opens the cluster and its client. Runs travel as plain Dask tasks, not Prefect ones, so
workers need no route to the Prefect server and each result is stored the moment it ends.
"""

import contextlib
import logging
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from dfk_core.errors import DfkError, InfrastructureError, InputError
from flows.config.execution import ExecutionSpec, available_cores
from flows.execution.dispatcher import Done
from flows.store.runs import Run
from simulators.processes import temporary_folder
from simulators.protocol import Job
from simulators.runner import Stopped
from simulators.simulator import Simulator

try:
    import distributed
    from prefect_dask import DaskTaskRunner

    from flows.execution.jobs import QueueJobs
    from simulators.remote import Chunk, Installation, Janitor
except ImportError as missing:
    raise InputError(f"Clusters need dfk's `farm` extra: {missing.name} is not installed.") from None

_CHUNK_SECONDS = 0.05  # Instant runs travel together, since a Dask task costs some milliseconds.
_ATTEMPTS = 5
_IGNORE_CTRL_C = """
import signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
"""


class DaskFarm:
    def __init__(
        self, simulator: Simulator, folder: Path, spec: ExecutionSpec, warn: Callable[[str], None]
    ) -> None:
        self._folder, self._warn, self._name = folder, warn, f"dfk-{uuid.uuid4().hex}"
        self._stack, self._closing = contextlib.ExitStack(), threading.Event()
        self._futures: set[distributed.Future] = set()
        self._error: DfkError | None = None
        self._jobs: QueueJobs | None = None
        if "DFK_DEBUG" not in os.environ:
            logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
        try:
            with _ctrl_c_held() if spec.dask == "local" else contextlib.nullcontext():
                self._client = self._stack.enter_context(self._task_runner(spec)).client
            if not spec.queue_system and spec.dask != "local":
                self._client.register_plugin(Janitor(self._name, self._client.id))
            self._client.register_plugin(Installation(simulator, simulator.pack(), folder), name=self._name)
            self._threads = sum(self._client.nthreads().values())
        except BaseException as error:
            with contextlib.suppress(Exception):  # It would hide the cause.
                self._stack.close()
            if isinstance(error, DfkError) or not isinstance(error, Exception):
                raise
            raise InfrastructureError(
                f"Cannot use the Dask cluster ({spec.dask or spec.queue_system}): {error}. "
                "It must be running, with this version of dfk on its scheduler and workers."
            ) from error
        threading.Thread(target=self._watch, daemon=True).start()

    def capacity(self) -> int:
        if self._error:
            raise self._error
        # A few runs wait on the scheduler, so that a free thread does not wait for a round trip to us.
        return self._threads + self._threads // 4

    def is_alive(self) -> bool:
        return self._error is None

    def chunk_size(self, mean_seconds: float) -> int:
        return max(1, min(500, int(_CHUNK_SECONDS / max(mean_seconds, 1e-6))))

    def submit(self, runs: Sequence[Run], done: Done, attempt: int = 1) -> None:
        jobs = [Job(run.run_id, run.values, run.seed, repeat=run.repeat, fresh=run.fresh) for run in runs]
        chunk = Chunk(self._name, jobs)
        future = self._client.submit(chunk.run, key=f"runs-{uuid.uuid4().hex}")
        self._futures.add(future)
        future.add_done_callback(lambda future: self._collect(future, runs, done, attempt))

    def close(self) -> None:
        self._closing.set()
        with contextlib.suppress(Exception):  # The scheduler may be gone.
            if self._client.status == "running":
                self._client.unregister_worker_plugin(self._name)
        with contextlib.suppress(Exception):
            self._stack.close()

    def _task_runner(self, spec: ExecutionSpec) -> Any:
        if spec.queue_system:
            self._jobs = QueueJobs(
                spec.queue_system, getattr(spec, spec.queue_system), self._folder, self._warn
            )
            self._stack.enter_context(self._jobs.cluster)
            self._jobs.submit()
            return DaskTaskRunner(cluster=self._jobs.cluster)
        if spec.dask != "local":
            return DaskTaskRunner(address=spec.dask, client_kwargs={"timeout": 10})
        workers = spec.workers or available_cores()
        # A worker's threads only wait for simulator processes, so a few workers can drive many.
        count = max(n for n in range(1, min(4, workers) + 1) if workers % n == 0)
        options = {
            "n_workers": count,
            "threads_per_worker": workers // count,
            "host": "127.0.0.1",
            "scheduler_kwargs": {"dashboard": False},
            "dashboard_address": "127.0.0.1:0",
            "memory_limit": None,
            "silence_logs": logging.CRITICAL + 1,
            "local_directory": str(temporary_folder()),
            "preload": [_IGNORE_CTRL_C],
        }
        return DaskTaskRunner(cluster_kwargs=options)

    def _collect(self, future: distributed.Future, runs: Sequence[Run], done: Done, attempt: int) -> None:
        self._futures.discard(future)
        try:
            try:
                ended = future.result()
            except (distributed.KilledWorker, Stopped):
                if attempt == _ATTEMPTS or self._closing.is_set():
                    raise
                self.submit(runs, done, attempt + 1)
                return
            finally:
                future.release()
        except BaseException as error:
            done(runs, Stopped() if self._closing.is_set() else self._error or _explain(error))
            return
        if self._jobs:
            self._jobs.note_progress()
        for run, (_, logs) in zip(runs, ended, strict=True):
            for name, content in logs.items():
                with contextlib.suppress(OSError):  # A log must not cost the run.
                    (self._folder / "work" / run.folder_name).mkdir(parents=True, exist_ok=True)
                    (self._folder / "work" / run.folder_name / name).write_bytes(content)
        done(runs, [outcome for outcome, _ in ended])

    def _watch(self) -> None:
        """Follow the number of workers, and replace jobs that have ended."""
        staffed = time.monotonic()
        while not self._closing.wait(0.5):
            try:
                workers = self._client.nthreads()
                self._threads = sum(workers.values())
                if self._jobs:
                    self._jobs.replace_lost(len(workers))
            except Exception as error:
                self._error = _explain(error)
                return
            if workers:
                staffed = time.monotonic()
            elif time.monotonic() - staffed > 60:
                self._warn("The cluster has had no workers for a minute. The campaign waits for some.")


@contextlib.contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Local workers that start within this block do not hear Ctrl-C before they can ignore it.

    They inherit the blocked signal through Dask's threads. Otherwise each would print a traceback.
    """
    resource_tracker.ensure_running()  # Starting it later would unblock the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _explain(error: BaseException) -> DfkError:
    if isinstance(error, DfkError):
        return error
    if isinstance(error, distributed.KilledWorker | Stopped):
        cause = "Workers keep dying during one run, which may need more memory or time than they have"
    else:
        cause = f"The Dask cluster failed ({type(error).__name__}: {str(error).strip():.200})"
    return InfrastructureError(f"{cause}. Finished runs are stored; run again to resume.")

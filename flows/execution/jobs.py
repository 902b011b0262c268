"""Dask workers in the jobs of a queue system, kept at the number asked for."""

import contextlib
import importlib
import itertools
import logging
import os
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from distributed.core import Status

from dfk_core.errors import InfrastructureError, InputError
from flows.config.execution import JobsSpec
from flows.execution.queue_systems import SYSTEMS

_POLL_SECONDS = (3.0, 60.0)  # The queue is listed less and less often while jobs only wait.
_FRUITLESS_ROUNDS = 3
_importing = threading.Lock()


def import_jobqueue() -> ModuleType:
    """dask-jobqueue, without the handler for Ctrl-C that its import sets.

    That handler exits with status 0, which would read as "the model is valid", and setting it fails off the
    main thread.
    """
    with _importing:
        set_handler = signal.signal
        importer = threading.get_ident()

        def for_other_threads(number: Any, handler: Any) -> Any:
            return None if threading.get_ident() == importer else set_handler(number, handler)

        signal.signal = for_other_threads  # type: ignore[assignment]
        try:
            return importlib.import_module("dask_jobqueue")
        except ImportError:
            raise InputError("A queue system needs dfk's `farm` extra: dask-jobqueue is missing.") from None
        finally:
            signal.signal = set_handler


class QueueJobs:
    """A campaign's jobs in the queue `system`: slurm, pbs, lsf or sge. Their logs go to FOLDER/SYSTEM."""

    def __init__(self, system: str, spec: JobsSpec, folder: Path, warn: Callable[[str], None]) -> None:
        self._system = SYSTEMS[system]
        self._spec = spec
        self._logs = folder / system
        self._refusals: list[str] = []
        self._fruitless = 0
        self._pause = _POLL_SECONDS[0]
        self._polled = time.monotonic()
        cluster_class = getattr(import_jobqueue(), self._system.cluster)
        if not shutil.which(submit := cluster_class.job_cls.submit_command):
            raise InfrastructureError(
                f"There is no {submit} on PATH. Run this on a node that can submit to {self._system.title}."
            )
        self._logs.mkdir(exist_ok=True)
        if spec.interface:
            # Whoever reaches a Dask scheduler can run code as its owner, so off loopback it takes TLS keys.
            network = {
                "interface": spec.interface,
                "security": True,
                "shared_temp_directory": str(self._logs),
            }
            scheduler = {}
            worker = []
        else:
            warn(f"Only jobs on this machine can join. For other nodes, set execution.{system}.interface.")
            network = {}
            scheduler = {"host": "127.0.0.1"}
            worker = ["--host", "127.0.0.1"]
        # The memory is the simulator's, so Dask must not pause a worker for want of it.
        worker += ["--memory-limit", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self.cluster = _never_reusing_names(cluster_class)(
            job_cls=_noting_refusals(cluster_class.job_cls, self._refusals),
            job_name="dfk",
            queue=spec.queue,
            memory=f"{spec.megabytes or 1}MiB",
            cores=spec.cores // spec.cores_per_run,
            processes=1,
            nanny=False,
            # -P, because the job starts in the user's folder, which may hold its own `simulators`.
            # With exec the worker is the job itself, so the queue system ends one that hangs while closing.
            python=f"exec {shlex.quote(sys.executable)} -P",
            job_script_prologue=list(spec.prologue),
            worker_extra_args=worker,
            scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0", **scheduler},
            silence_logs=logging.CRITICAL + 1,
            **self._system.options(spec, self._logs),
            **network,
        )

    def submit(self) -> None:
        self._top_up()
        if self._refusals and not any(job.job_id for job in self.cluster.workers.values()):
            raise InfrastructureError(f"{self._system.title} refuses the job: {self._refusals[-1]}")

    def note_progress(self) -> None:
        self._fruitless = 0

    def replace_lost(self, connected: int) -> None:
        """Submit a job for each that has left the queue. Dask alone misses those that never connected."""
        if connected >= self._spec.jobs:
            self._pause = _POLL_SECONDS[0]
            return
        if time.monotonic() - self._polled < self._pause:
            return
        self._polled = time.monotonic()
        self._pause = min(1.3 * self._pause, _POLL_SECONDS[1])
        if lost := self._lost():
            self._fruitless += len(lost)
            if self._fruitless > _FRUITLESS_ROUNDS * self._spec.jobs:
                raise InfrastructureError(
                    f"{self._fruitless} {self._system.title} jobs in a row ended with no run finished. "
                    f"Is the walltime longer than a run, and can nodes reach this machine? See {self._logs}."
                )
            self.cluster.sync(self.cluster.scale_down, lost)
            self._top_up()

    def _lost(self) -> list[str]:
        """The names of the workers whose jobs, followed by id, neither wait nor run."""
        # Variables such as SQUEUE_PARTITION would hide jobs.
        env = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
        listing = subprocess.run(self._system.listing_command(), capture_output=True, text=True, env=env)
        if listing.returncode and "No unfinished job" not in listing.stderr:
            return []  # A busy controller fails now and then.
        living = self._system.living(listing.stdout)
        alive = {name for name, job in list(self.cluster.workers.items()) if job.job_id in living}
        alive |= {worker.name for worker in list(self.cluster.scheduler.workers.values())}
        return [name for name in list(self.cluster.worker_spec) if name not in alive]

    def _top_up(self) -> None:
        self.cluster.scale(jobs=self._spec.jobs)
        with contextlib.suppress(RuntimeError):  # A job that was not queued is tried again as lost.
            self.cluster.sync(self._submitted)

    async def _submitted(self) -> None:
        await self.cluster


def _never_reusing_names(cluster_class: Any) -> Any:
    """Some seconds after a worker is lost, Dask cancels the job of its name, which may be the replacement."""
    numbers = itertools.count()

    class Cluster(cluster_class):
        def _new_worker_name(self, worker_number: int) -> str:
            return f"dfk-{next(numbers)}"

    return Cluster


def _noting_refusals(job_class: Any, refusals: list[str]) -> Any:
    """Dask submits in the background, where the reason for refusing a job would be lost."""

    class Job(job_class):
        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError) as error:  # The second if no job's id was printed.
                self.status = Status.failed
                refusals.append(" ".join(str(error).rpartition("stdout:")[2].replace("stderr:", "").split()))
                raise RuntimeError(str(error)) from error

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed  # Dask insists on it, and dask-jobqueue leaves it out.

    return Job

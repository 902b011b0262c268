"""Dask workers in Slurm jobs, kept at the number asked for."""

import contextlib
import logging
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes

from dfk_core.errors import InfrastructureError, InputError
from flows.config.schema import SlurmSpec

_POLL_SECONDS = (3.0, 60.0)  # squeue is asked less and less often while jobs only wait


def _cluster_class() -> Any:
    # Importing dask-jobqueue makes Ctrl-C exit with status 0, which would read as "the model is valid".
    handler = signal.getsignal(signal.SIGINT)
    try:
        from dask_jobqueue import SLURMCluster
    except ImportError:
        raise InputError("Slurm needs dfk's `farm` extra: dask-jobqueue is not installed.") from None
    finally:
        if signal.getsignal(signal.SIGINT) != handler:
            signal.signal(signal.SIGINT, handler)
    return SLURMCluster


class SlurmJobs:
    def __init__(self, spec: SlurmSpec, folder: Path, warn: Callable[[str], None]) -> None:
        if not shutil.which("sbatch"):
            raise InfrastructureError(
                "There is no sbatch on PATH. Run this on a node that can submit to Slurm."
            )
        try:
            parse_bytes(spec.memory)
        except ValueError:
            raise InputError(
                f"execution.slurm.memory: write a size such as 4GB, not '{spec.memory}'."
            ) from None
        self._spec, self._logs = spec, folder / "slurm"
        self._logs.mkdir(exist_ok=True)
        self._fruitless = 0
        self._pause, self._polled = _POLL_SECONDS[0], time.monotonic()
        network: dict[str, Any]
        if spec.interface:
            # Whoever reaches a Dask scheduler can run code as its owner, so off loopback it takes TLS keys.
            network = {
                "interface": spec.interface,
                "security": True,
                "shared_temp_directory": str(self._logs),
            }
            scheduler, worker = {}, []
        else:
            warn("Only Slurm jobs on this machine can join. For other nodes, set execution.slurm.interface.")
            network, scheduler, worker = {}, {"host": "127.0.0.1"}, ["--host", "127.0.0.1"]
        log = re.sub(r'(["\\])', r"\\\1", str(self._logs).replace("%", "%%"))
        self.cluster = _cluster_class()(
            job_name="dfk",
            queue=spec.queue,
            account=spec.account,
            walltime=spec.walltime,
            memory=spec.memory,
            job_cpu=spec.cores,
            cores=spec.cores // spec.cores_per_run,
            processes=1,
            nanny=False,
            # -P, because the job starts in the user's folder, which may hold its own `simulators`.
            # With exec the worker is the job itself, so Slurm ends one that hangs while closing.
            python=f"exec {shlex.quote(sys.executable)} -P",
            job_extra_directives=[f'--output="{log}/%j.log"', *spec.directives],
            job_script_prologue=list(spec.prologue),
            worker_extra_args=[*worker, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
            scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0", **scheduler},
            silence_logs=logging.CRITICAL + 1,
            **network,
        )

    def submit(self) -> None:
        # Dask submits in the background, where Slurm's reason for refusing a job would be lost.
        script = self.cluster.job_script()
        trial = subprocess.run(["sbatch", "--test-only"], input=script, capture_output=True, text=True)
        if trial.returncode:
            raise InfrastructureError(f"Slurm refuses the job: {' '.join(trial.stderr.split())}")
        self._top_up()

    def _top_up(self) -> None:
        self.cluster.scale(jobs=self._spec.jobs)
        with contextlib.suppress(RuntimeError):  # A job that was not queued is tried again as lost.
            self.cluster.sync(self._submitted)

    def note_progress(self) -> None:
        self._fruitless = 0

    def replace_lost(self, connected: int) -> None:
        """Submit a job for each that has left the queue. Dask alone misses those that never connected."""
        if connected >= self._spec.jobs:
            self._pause = _POLL_SECONDS[0]
            return
        if time.monotonic() - self._polled < self._pause:
            return
        self._polled, self._pause = time.monotonic(), min(1.3 * self._pause, _POLL_SECONDS[1])
        command = ["squeue", "--noheader", "--name=dfk", "--format=%i"]
        listing = subprocess.run(command, capture_output=True, text=True, check=False)
        if listing.returncode:
            return  # A busy controller fails now and then.
        queued = listing.stdout.split()
        alive = {name for name, job in self.cluster.workers.items() if job.job_id in queued}
        if lost := [name for name in self.cluster.worker_spec if name not in alive]:
            self._fruitless += len(lost)
            if self._fruitless > 3 * self._spec.jobs:
                raise InfrastructureError(
                    f"{self._fruitless} Slurm jobs in a row ended with no run finished. Is the walltime "
                    f"longer than a run, and can the nodes reach this machine? See {self._logs}."
                )
            self.cluster.sync(self.cluster.scale_down, lost)
            self._top_up()

    async def _submitted(self) -> None:
        await self.cluster

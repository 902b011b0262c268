"""What runs on a Dask worker: a runner for each campaign, built from the files that the flow sent."""

import shutil
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin, get_worker

from simulators.processes import temporary_folder
from simulators.protocol import Job, Outcome
from simulators.runner import Runner, Stopped
from simulators.simulator import PackedFiles, Simulator

Logs = dict[str, bytes]

_LOG_NAMES = ("output.log", "stdout.log", "stderr.log")


class Installation(WorkerPlugin):
    """Dask sets this up on every worker, also on those that join later."""

    def __init__(self, simulator: Simulator, files: PackedFiles, folder: Path) -> None:
        self.simulator = simulator
        self.files = files
        self.folder = folder
        self.runner: Runner | None = None

    def setup(self, worker: Any) -> None:
        self.shares_disk = (self.folder / "store.json").exists()
        work = self.folder / "work" if self.shares_disk else temporary_folder()
        self.runner = Runner(self.simulator.unpack(self.files), work)

    def teardown(self, worker: Any) -> None:
        if self.runner:
            self.runner.close()
            for scratch in (self.runner.simulator.mirror, None if self.shares_disk else self.runner.work):
                if scratch:
                    shutil.rmtree(scratch, ignore_errors=True)

    def run(self, job: Job) -> tuple[Outcome, Logs]:
        if self.runner is None:
            raise Stopped
        outcome = self.runner.run(job)
        if "SIGTERM" in outcome.reason or "SIGKILL" in outcome.reason:
            # Slurm ends an expired job's processes one by one. If we are next, the run is not at fault.
            time.sleep(2)
        if self.shares_disk:
            return outcome, {}
        folder = self.runner.work / job.folder_name
        logs = {name: (folder / name).read_bytes() for name in _LOG_NAMES if (folder / name).is_file()}
        shutil.rmtree(folder, ignore_errors=True)
        return outcome, logs


class Janitor(SchedulerPlugin):
    """Removes a campaign's simulators from a lasting cluster when its flow is gone, even if it was killed."""

    def __init__(self, installation: str, client: str) -> None:
        self.name, self._installation, self._client = f"{installation}-janitor", installation, client

    async def start(self, scheduler: Any) -> None:
        self._scheduler = scheduler

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            scheduler.loop.add_callback(self._clean_up)

    async def _clean_up(self) -> None:
        self._scheduler.remove_plugin(self.name)
        if self._installation in self._scheduler.worker_plugins:
            await self._scheduler.unregister_worker_plugin(None, self._installation)


class Chunk:
    """Jobs for one Dask task. As arguments, Dask would search their values for the keys of other tasks."""

    def __init__(self, installation: str, jobs: Sequence[Job]) -> None:
        self._installation, self._jobs = installation, jobs

    def run(self) -> list[tuple[Outcome, Logs]]:
        plugin = get_worker().plugins.get(self._installation)
        if not isinstance(plugin, Installation):
            raise Stopped
        return [plugin.run(job) for job in self._jobs]

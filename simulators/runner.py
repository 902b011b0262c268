"""Running jobs from many threads: one simulator process each, retries, and a reason for each failure."""

import contextlib
import shutil
import threading
import time
from pathlib import Path

from dfk_core.errors import InfrastructureError
from simulators.answers import split_answer
from simulators.protocol import Driver, Job, Outcome, RunFailed
from simulators.simulator import Simulator
from simulators.sources import digest

# These may be meant for the campaign: Ctrl-C reaches a process that is just starting, and a queue system
# signals every process of a job. So they are worth one more try, which is not made if the campaign ends.
_INTERRUPTS = ("SIGINT", "SIGTERM", "SIGHUP")


class Stopped(Exception):
    """The runner was closed during a run, which says nothing about the simulator."""


class Runner:
    """Runs a simulator's jobs, each in a folder of its own under `work`."""

    def __init__(self, simulator: Simulator, work: Path) -> None:
        self.simulator = simulator
        self.work = work
        self._drivers: dict[int, Driver] = {}
        self._closed = False
        self._sources = {simulator.locate(path): sha for path, sha in simulator.sources.items()}
        self._checked: dict[Path, tuple[int, int]] = {}

    def run(self, job: Job) -> Outcome:
        driver = self._drivers.get(threading.get_ident())
        if driver is None:
            driver = self._drivers[threading.get_ident()] = self.simulator.driver()
        if job.fresh:
            driver.close()
        for _ in range(self.simulator.spec.retries + 1):
            outcome = self._try(driver, job)
            if outcome.status == "ok":
                return outcome
        if any(f"was ended by {name}" in outcome.reason for name in _INTERRUPTS):
            outcome = self._try(driver, job)
        if self._closed and outcome.status != "ok":
            raise Stopped
        return outcome

    def close(self) -> None:
        self._closed = True
        for driver in list(self._drivers.values()):
            driver.close()

    def _try(self, driver: Driver, job: Job) -> Outcome:
        if self._closed:
            raise Stopped
        self._check_sources()
        simulator = self.simulator
        folder = self.work / job.folder_name
        notes: list[str] = []
        started = time.perf_counter()
        try:
            answer = driver.run(job, folder, notes)
            seconds = time.perf_counter() - started
            numbers, curves = split_answer(answer, simulator.responses, simulator.index)
        except RunFailed as error:
            reason = f"The simulator {error}"
            return Outcome(error.status, {}, time.perf_counter() - started, reason, notes=tuple(notes))
        except OSError as error:
            raise InfrastructureError(f"Cannot run the simulator in {folder}: {error}.") from error
        if simulator.spec.keep == "failed":
            shutil.rmtree(folder, ignore_errors=True)
        return Outcome("ok", numbers, seconds, curves=curves, notes=tuple(notes))

    def _check_sources(self) -> None:
        """Runs of an edited simulator must not be stored under the old fingerprint."""
        for path, sha in self._sources.items():
            # A worker may lack a program that it has elsewhere on its PATH.
            with contextlib.suppress(FileNotFoundError):
                status = path.stat()
                stamp = (status.st_mtime_ns, status.st_size)
                if self._checked.get(path) != stamp and digest(path) != sha:
                    raise InfrastructureError(
                        f"{path} is not the file that the campaign started with. Finished runs are "
                        "stored. Run again to use it as it is now, or undo the change to resume. "
                        "If the simulator itself writes to it, pass its name through simulator.env."
                    )
                self._checked[path] = stamp

"""Running jobs from many threads: one simulator process each, retries, and a reason for each failure."""

import contextlib
import shutil
import threading
import time
from pathlib import Path

from dfk_core.errors import InfrastructureError
from simulators.adapters.command import CommandSimulator
from simulators.adapters.dakota import DakotaSimulator
from simulators.adapters.python import PythonSimulator
from simulators.protocol import Job, Outcome, RunFailed, Simulator, as_responses
from simulators.recipe import Recipe
from simulators.sources import digest

_ADAPTERS = {"command": CommandSimulator, "dakota": DakotaSimulator}


class Stopped(Exception):
    """The runner was closed during a run, which says nothing about the simulator."""


class Runner:
    def __init__(self, recipe: Recipe, work: Path) -> None:
        self.recipe, self.work = recipe, work
        self._simulators: dict[int, Simulator] = {}
        self._closed = False
        self._sources = {recipe.locate(path): sha for path, sha in recipe.sources.items()}
        self._checked: dict[Path, tuple[int, int]] = {}

    def run(self, job: Job) -> Outcome:
        spec, folder = self.recipe.spec, self.work / job.run_id
        if (simulator := self._simulators.get(threading.get_ident())) is None:
            simulator = _ADAPTERS.get(spec.kind, PythonSimulator)(self.recipe)
            self._simulators[threading.get_ident()] = simulator
        for _ in range(spec.retries + 1):
            if self._closed:
                raise Stopped
            self._check_sources()
            started = time.perf_counter()
            try:
                responses = as_responses(simulator.run(job, folder), self.recipe.responses)
            except RunFailed as error:
                outcome = Outcome(error.status, {}, time.perf_counter() - started, f"The simulator {error}")
                continue
            except OSError as error:
                raise InfrastructureError(f"Cannot run the simulator in {folder}: {error}.") from error
            if spec.keep == "failed":
                shutil.rmtree(folder, ignore_errors=True)
            return Outcome("ok", responses, time.perf_counter() - started)
        if self._closed:
            raise Stopped
        return outcome

    def close(self) -> None:
        self._closed = True
        for simulator in list(self._simulators.values()):
            simulator.close()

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

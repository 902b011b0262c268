"""A model that runs in a Python process of its own, which is kept between runs and replaced after a crash."""

import base64
import contextlib
import json
import os
import pickle
import subprocess
import sys
import time
from functools import cached_property
from pathlib import Path
from typing import Any

from dfk_core.errors import InputError, suggest
from simulators import processes
from simulators.protocol import Job, RunFailed, RunTimedOut
from simulators.simulator import Simulator
from simulators.sources import library_folders
from simulators.spec import CommonKeys

_IMPORT_SECONDS = 600
# Loading the user's modules again for each run is cheap if it takes less than either of these.
_CHEAP_SECONDS = 0.5
_CHEAP_SHARE = 0.25  # of a run
# Each worker is given one core; and results do not then depend on how a library splits its sums.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START = (
    "import sys; sys.path.append(sys.argv.pop()); from python_host import serve; sys.path.pop(); serve.main()"
)


class HostedKeys(CommonKeys):
    isolate: bool | None = None
    """With true, each run gets a new process. With false, a Python model keeps its variables between runs."""


class HostedSimulator(Simulator):
    """The base of the kinds that are a Python callable."""

    search_path: tuple[Path, ...] = ()
    """The folders in which the model's imports are looked for first."""
    watches_state = False
    """Whether the model is loaded again after a run that has changed its variables."""
    survives_failure = True
    """Whether the process is kept after a run that raised an error."""

    @cached_property
    def isolated(self) -> bool:
        """Whether each run gets a new process."""
        return bool(self.spec.isolate)

    def model(self) -> dict[str, Any]:
        """How the host gets the callable: {"target": (file or module, name)}, or {"pickle": bytes}."""
        raise NotImplementedError

    def driver(self) -> "HostDriver":
        return HostDriver(self)

    def settings(self) -> dict[str, Any]:
        settings = super().settings()
        if not self.spec.isolate:  # To stop isolating is no reason to repeat runs.
            settings.pop("isolate", None)
        return settings

    def try_loading(self, label: str) -> dict[str, Any]:
        """Load the model once. Returns its signature, the modules that it imported, and `sys.path`."""
        driver = self.driver()
        try:
            return driver.start()
        except RunFailed as error:
            raise InputError(f"simulator.{self.key}: loading {label} {error}") from None
        finally:
            driver.close()

    def check_signature(self, function: str, loaded: dict[str, Any]) -> None:
        given = [*self.factors, *self.spec.constants]
        start = f"simulator.{self.key}: {function}()"
        for name in given:
            if name not in loaded["accepted"] and not loaded["any_keyword"]:
                hint = suggest(name, loaded["accepted"]) if loaded["accepted"] else ""
                raise InputError(f"{start} takes no argument '{name}'. {hint}".strip())
        for name in loaded["required"]:
            if name not in (*given, "seed"):
                raise InputError(f"{start} needs '{name}'. Add it to factors or simulator.constants.")
        self.takes_seed = "seed" in loaded["accepted"]


class HostDriver:
    """Our side of the process in `python_host`."""

    def __init__(self, simulator: HostedSimulator) -> None:
        self._simulator = simulator
        self._process: subprocess.Popen[bytes] | None = None
        self._watching = simulator.watches_state and simulator.spec.isolate is None
        self._changed: str | None = None
        self._seconds = 0.0

    def run(self, job: Job, folder: Path, notes: list[str]) -> Any:
        simulator = self._simulator
        if self._changed and self._is_alive():
            notes.append(self._reload(folder))
        if not self._is_alive():
            self.start(folder)
        arguments = {**job.values, "seed": job.seed} if simulator.takes_seed else job.values
        started = time.monotonic()
        try:
            request = ("call", (json.dumps(arguments), job.seed, self._watching))
            reply = self._ask(request, folder, simulator.spec.timeout)
        finally:
            if simulator.isolated:
                self.close()
        self._seconds = time.monotonic() - started
        self._changed = reply.get("changed")
        if "error" in reply and not simulator.survives_failure:
            self.close()
        return _decode(_checked(reply)["answer"])

    def start(self, folder: Path | None = None) -> dict[str, Any]:
        """Start the process and load the model."""
        simulator = self._simulator
        self.close()
        their_in, our_out = os.pipe()
        our_in, their_out = os.pipe()
        self._requests = os.fdopen(our_out, "wb", 0)
        self._replies = os.fdopen(our_in, "rb", 0)
        command = [sys.executable, "-P", "-u", "-c", _START, str(their_in), str(their_out)]
        try:
            self._process = processes.start(
                [*command, str(Path(__file__).parent)],
                cwd=simulator.locate(simulator.home),
                env={**_ONE_THREAD, **os.environ, **simulator.spec.env},
                pass_fds=(their_in, their_out),
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
        finally:
            os.close(their_in)
            os.close(their_out)
        setup = {
            **simulator.model(),
            "path": [str(simulator.locate(entry)) for entry in simulator.search_path],
            "libraries": library_folders(),
            "constants": pickle.dumps(simulator.spec.constants),
            "responses": simulator.responses,
            "index": simulator.index,
        }
        try:
            return _checked(self._ask(("start", (setup,)), folder, _IMPORT_SECONDS))
        except RunFailed:
            self.close()
            raise

    def close(self) -> None:
        process = self._process
        self._process = None
        if process:
            processes.kill(process)

    def _is_alive(self) -> bool:
        process = self._process
        return process is not None and process.poll() is None

    def _reload(self, folder: Path) -> str:
        """Undo what the last run did to the model's variables, and return a note that says so."""
        start = f"The model keeps something in `{self._changed}` from one run to the next"
        started = time.monotonic()
        try:
            _checked(self._ask(("reload", ()), folder, _IMPORT_SECONDS))
        except RunFailed:  # Some modules can only be loaded once in a process.
            self.start(folder)
        if time.monotonic() - started > max(_CHEAP_SECONDS, _CHEAP_SHARE * self._seconds):
            self._watching = False
            return f"{start}, and is slow to load. Unless that is only a cache, set simulator.isolate: true."
        return (
            f"{start}, so it is loaded afresh for each run. If that is only a cache, simulator.isolate: "
            "false saves the time. If its random numbers come from there, draw them from an argument `seed`."
        )

    def _ask(self, request: tuple[str, Any], folder: Path | None, timeout: float | None) -> dict[str, Any]:
        process = self._process
        if process is None or process.stdout is None:
            raise RunFailed("was stopped")
        log = processes.Log(folder and folder / "output.log")
        reply = bytearray()
        unsent = memoryview(pickle.dumps(request))
        with contextlib.suppress(BrokenPipeError):
            while unsent:
                unsent = unsent[self._requests.write(unsent) :]
        sinks = {process.stdout: log.add, self._replies: reply.extend}
        in_time = processes.pump(process, sinks, timeout, until=lambda: reply.endswith(b"\n"))
        log.close()
        if not reply.endswith(b"\n"):
            self.close()
            if not in_time:
                raise RunTimedOut(f"ran for more than {timeout:g} s")
            raise RunFailed(f"{processes.describe_exit(process.wait())}. {log.last_line()}".strip())
        message: dict[str, Any] = json.loads(reply)
        return message


def _checked(reply: dict[str, Any]) -> dict[str, Any]:
    if "error" in reply:
        raise RunFailed(f"raised {reply['error']}")
    return reply


def _decode(value: Any) -> Any:
    """The inverse of `python_host.answers.encode_answer`."""
    if not isinstance(value, dict):
        return value
    if "$bytes" in value:
        import numpy as np

        return np.frombuffer(base64.b64decode(value["$bytes"]), value["$dtype"])
    if "$index" in value:
        return _decode(value["$index"]), _decode(value["$values"])
    return {name: _decode(part) for name, part in value.items()}

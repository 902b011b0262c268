"""A Python function, called in a process that is kept between runs and replaced after a crash."""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from simulators import processes
from simulators.protocol import Job, RunFailed, RunTimedOut
from simulators.recipe import Recipe
from simulators.sources import library_folders

_IMPORT_SECONDS = 600
# Each worker is given one core; and results do not then depend on how a library splits its sums.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class PythonSimulator:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, job: Job, folder: Path) -> Any:
        if self._process is None or self._process.poll() is not None:
            self.load(folder)
        arguments = {**self._recipe.spec.constants, **job.values}
        if self._recipe.takes_seed:
            arguments["seed"] = job.seed
        return self._ask({"arguments": arguments, "seed": job.seed}, folder, self._recipe.spec.timeout)

    def load(self, folder: Path | None = None) -> dict[str, Any]:
        """Start the process and import the model. Returns its signature and the modules it loaded."""
        recipe = self._recipe
        self.close()
        (their_in, our_out), (our_in, their_out) = os.pipe(), os.pipe()
        self._requests, self._replies = os.fdopen(our_out, "wb", 0), os.fdopen(our_in, "rb", 0)
        host = Path(__file__).with_name("python_host.py")
        try:
            self._process = processes.start(
                [sys.executable, "-P", "-u", str(host), str(their_in), str(their_out)],
                cwd=recipe.locate(recipe.home),
                env={**_ONE_THREAD, **os.environ, **recipe.spec.env},
                pass_fds=(their_in, their_out),
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
        finally:
            os.close(their_in)
            os.close(their_out)
        source, function = recipe.program
        setup = {
            "source": str(recipe.locate(source)) if source.endswith(".py") else source,
            "function": function,
            "path": [str(recipe.locate(entry)) for entry in recipe.search_path],
            "libraries": library_folders(),
        }
        try:
            return self._ask(setup, folder, _IMPORT_SECONDS)
        except RunFailed:
            self.close()
            raise

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            processes.kill(process)

    def _ask(self, request: dict[str, Any], folder: Path | None, timeout: float | None) -> Any:
        process = self._process
        if process is None or process.stdout is None:
            raise RunFailed("was stopped")
        log, reply = processes.Log(folder and folder / "output.log"), bytearray()
        with contextlib.suppress(BrokenPipeError):
            self._requests.write(json.dumps(request).encode() + b"\n")
        sinks = {process.stdout: log.add, self._replies: reply.extend}
        in_time = processes.pump(process, sinks, timeout, until=lambda: reply.endswith(b"\n"))
        log.close()
        if not reply.endswith(b"\n"):
            self.close()
            if not in_time:
                raise RunTimedOut(f"ran for more than {timeout:g} s")
            raise RunFailed(f"{processes.describe_exit(process.wait())}. {log.last_line()}".strip())
        message = json.loads(reply)
        if "error" in message:
            raise RunFailed(f"raised {message['error']}")
        return message["answer"]

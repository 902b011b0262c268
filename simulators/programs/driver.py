"""One run of an external program: write its inputs, execute it, and say how it ended."""

import errno
import os
import shutil
import subprocess
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simulators import processes
from simulators.programs.program import LOGS, ProgramSimulator
from simulators.programs.run_folder import copy_in, remove_large_copy
from simulators.programs.templates import fill, read_template
from simulators.protocol import Job, RunFailed, RunTimedOut
from simulators.sources import absolute

_LONG_AGO = 10**9  # seconds since 1970; the time given to an input that the program must write over


@dataclass(frozen=True)
class Exit:
    status: int
    stdout: processes.Log
    stderr: processes.Log

    def describe(self) -> str:
        said = self.stderr.last_line() or self.stdout.last_line()
        return processes.describe_exit(self.status) + (f": {said}" if said else "")


class ProgramDriver:
    """The steps that the drivers of programs share."""

    def __init__(self, simulator: ProgramSimulator) -> None:
        self.simulator = simulator
        self._process: subprocess.Popen[bytes] | None = None

    def close(self) -> None:
        process = self._process
        self._process = None
        if process:
            processes.kill(process)

    def placeholders(self, job: Job) -> dict[str, Any]:
        return {**self.simulator.spec.constants, **job.values, "seed": job.seed, "run_id": job.run_id}

    def environment(self, job: Job, folder: Path) -> dict[str, str]:
        own = {name: fill(value, self.placeholders(job)) for name, value in self.simulator.spec.env.items()}
        # Cached bytecode can hide an edit to a module that a Python script imports.
        return {"PYTHONDONTWRITEBYTECODE": "1", **os.environ, "PWD": str(folder), **own}

    def write_inputs(self, job: Job, folder: Path) -> None:
        simulator = self.simulator
        _make_empty(folder)
        for name, original in simulator.copies.items():
            copy_in(simulator.locate(original), folder / name)
        for name, template in simulator.spec.templates.items():
            source = simulator.locate(absolute(simulator.home, template))
            target = folder / name
            target.parent.mkdir(parents=True, exist_ok=True)
            text = fill(read_template(source), self.placeholders(job))
            target.write_bytes(text.encode(errors="surrogateescape"))
            target.chmod(source.stat().st_mode | 0o200)
        for name in simulator.empty_folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for bare_name, name in simulator.shortcuts.items():
            (folder / bare_name).symlink_to(name)
        if simulator.spec.output.file and (output := folder / simulator.spec.output.file).is_file():
            os.utime(output, (_LONG_AGO, _LONG_AGO))

    def output_file(self, folder: Path) -> Path:
        """The file that `output` names, unless it is an input that the program has not touched."""
        path: Path = folder / self.simulator.spec.output.file
        if path.is_file() and path.stat().st_mtime == _LONG_AGO:
            raise RunFailed(f"did not write to {self.simulator.spec.output.file}, which is also its input")
        return path

    def execute(
        self,
        job: Job,
        folder: Path,
        extra: Sequence[str] = (),
        watchers: Sequence[Callable[[bytes], None]] = (),
    ) -> Exit:
        """Run the program to its end, with `extra` arguments. `watchers` see all that it prints."""
        timeout = self.simulator.spec.timeout
        process = self._start([*self._arguments(job, folder), *extra], folder, self.environment(job, folder))
        stdout, stderr = (processes.Log(folder / name) for name in LOGS)

        def take(data: bytes) -> None:
            for sink in (stdout.add, *watchers):
                sink(data)

        assert process.stdout and process.stderr
        with process.stdout, process.stderr:
            try:
                in_time = processes.pump(process, {process.stdout: take, process.stderr: stderr.add}, timeout)
            finally:
                self.close()
                stdout.close()
                stderr.close()
        for name, original in self.simulator.copies.items():
            remove_large_copy(self.simulator.locate(original), folder / name)
        if not in_time:
            raise RunTimedOut(f"ran for more than {timeout:g} s")
        return Exit(process.wait(), stdout, stderr)

    def _arguments(self, job: Job, folder: Path) -> list[str]:
        simulator = self.simulator
        arguments = [
            str(simulator.locate(word)) if word in simulator.sources else fill(word, self.placeholders(job))
            for word in simulator.command_line
        ]
        for position, name in simulator.copied_arguments.items():
            arguments[position] = str(folder.absolute() / name)
        program = Path(arguments[0])
        if program.is_absolute() and not program.exists():
            arguments[0] = program.name  # A worker may have it elsewhere on its PATH.
        return arguments

    def _start(self, arguments: list[str], folder: Path, env: Mapping[str, str]) -> subprocess.Popen[bytes]:
        try:
            process = self._process = processes.start(
                arguments, cwd=folder, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE
            )
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ENOEXEC, errno.EACCES, errno.E2BIG):
                raise
            raise RunFailed(f"could not start {arguments[0]}: {error.strerror}. Check its #! line") from None
        return process


def _make_empty(folder: Path) -> None:
    """Nothing of an earlier attempt may stay: its output would be read, and its links written through."""
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():  # The program has made a folder read-only.
        folder.chmod(0o700)
        for parent, children, _ in os.walk(folder):
            for child in (Path(parent, name) for name in children):
                if not child.is_symlink():
                    child.chmod(0o700)
        shutil.rmtree(folder)
    folder.mkdir(parents=True)

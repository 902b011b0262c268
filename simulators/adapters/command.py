"""An external program: write its inputs, execute it in a folder of its own, read its output."""

import errno
import os
import shutil
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simulators import processes
from simulators.adapters.outputs import LastMatches, read_answer
from simulators.adapters.templates import fill
from simulators.protocol import Job, RunFailed, RunTimedOut
from simulators.recipe import Recipe
from simulators.run_folder import copy_in, remove_large_copy, shortcuts


@dataclass(frozen=True)
class Exit:
    status: int
    stdout: processes.Log
    stderr: processes.Log

    def describe(self) -> str:
        said = self.stderr.last_line() or self.stdout.last_line()
        return processes.describe_exit(self.status) + (f": {said}" if said else "")


def read_template(path: Path) -> str:
    """The text, such that writing it with `surrogateescape` keeps every byte around the values."""
    content = path.read_bytes()
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", errors="replace")
    return content.decode("utf-8-sig", errors="surrogateescape")


class CommandSimulator:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, job: Job, folder: Path) -> Any:
        self.write_inputs(job, folder)
        output = self._recipe.spec.output
        printed = LastMatches(output.patterns) if output.patterns and not output.file else None
        ended = self.execute(job, folder, watch=printed.add if printed else None)
        if ended.status != 0:
            raise RunFailed(ended.describe())
        if printed:
            return printed.answer()
        return read_answer(output, folder, ended.stdout.text(), self._recipe.responses)

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            processes.kill(process)

    def write_inputs(self, job: Job, folder: Path) -> None:
        recipe = self._recipe
        # Output from an earlier attempt must never be read as this one's.
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        for name, original in self._copies().items():
            copy_in(original, folder / name)
        for bare_name, name in shortcuts(recipe.home, recipe.layout, self._own_files()).items():
            (folder / bare_name).symlink_to(name)
        for name, template in recipe.spec.templates.items():
            source, target = recipe.locate(os.path.normpath(recipe.home / template)), folder / name
            target.parent.mkdir(parents=True, exist_ok=True)
            text = fill(read_template(source), self._inputs(job))
            target.write_bytes(text.encode(errors="surrogateescape"))
            target.chmod(source.stat().st_mode | 0o200)

    def execute(
        self, job: Job, folder: Path, *extra: str, watch: Callable[[bytes], None] | None = None
    ) -> Exit:
        """`watch` sees all that the program prints."""
        recipe, inputs = self._recipe, self._inputs(job)
        arguments = [
            str(recipe.locate(a)) if a in recipe.sources else fill(a, inputs) for a in recipe.program
        ]
        if os.path.isabs(arguments[0]) and not Path(arguments[0]).exists():  # noqa: PTH117
            arguments[0] = Path(arguments[0]).name  # A worker may have it elsewhere on its PATH.
        env = {name: fill(value, inputs) for name, value in recipe.spec.env.items()}
        # Cached bytecode can hide an edit to a module that a Python script imports.
        env = {"PYTHONDONTWRITEBYTECODE": "1", **os.environ, "PWD": str(folder), **env}
        try:
            process = self._process = processes.start(
                [*arguments, *extra], cwd=folder, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE
            )
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ENOEXEC, errno.EACCES, errno.E2BIG):
                raise
            raise RunFailed(f"could not start {arguments[0]}: {error.strerror}. Check its #! line") from None
        stdout, stderr = processes.Log(folder / "stdout.log"), processes.Log(folder / "stderr.log")

        def take(data: bytes) -> None:
            stdout.add(data)
            if watch:
                watch(data)

        assert process.stdout and process.stderr
        with process.stdout, process.stderr:
            try:
                sinks = {process.stdout: take, process.stderr: stderr.add}
                in_time = processes.pump(process, sinks, recipe.spec.timeout)
            finally:
                self.close()
                stdout.close()
                stderr.close()
        for name, original in self._copies().items():
            remove_large_copy(original, folder / name)
        if not in_time:
            raise RunTimedOut(f"ran for more than {recipe.spec.timeout:g} s")
        return Exit(process.wait(), stdout, stderr)

    def _own_files(self) -> set[str]:
        """The files that each run writes anew, in place of a declared file of the same name."""
        spec = self._recipe.spec
        return {os.path.normpath(name) for name in filter(None, [*spec.templates, spec.output.file])}

    def _copies(self) -> dict[str, Path]:
        recipe, own = self._recipe, self._own_files()
        return {name: recipe.locate(path) for name, path in recipe.layout.items() if name not in own}

    def _inputs(self, job: Job) -> dict[str, Any]:
        return {**self._recipe.spec.constants, **job.values, "seed": job.seed, "run_id": job.run_id}

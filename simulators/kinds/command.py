"""`command`: an external program that takes its inputs from arguments and templates."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dfk_core.errors import InputError
from simulators.programs.driver import ProgramDriver
from simulators.programs.outputs import FILE_LIMIT, LastMatches, OutputReader, last_line, read_file
from simulators.programs.program import CommandLine, ProgramKeys, ProgramSimulator
from simulators.protocol import Job, RunFailed


class CommandKeys(ProgramKeys):
    command: CommandLine | None = None
    """A program and its arguments, in which {factor} and {seed} are filled in."""


class CommandSimulator(ProgramSimulator):
    key = "command"
    Keys = CommandKeys
    file_keys = frozenset(["files", "command"])

    def check(self) -> None:
        super().check()
        output = self.spec.output
        missing = set(self.responses) - set(output.patterns)
        if output.patterns and missing and not (self.index or output.format):
            raise InputError(f"simulator.output.patterns: there is none for '{min(missing)}'.")
        for name in self.factors:
            if name not in self.used:
                self.notes.append(f"No argument or template holds {{{name}}}, so the program never sees it.")

    def driver(self) -> "CommandDriver":
        return CommandDriver(self)


class CommandDriver(ProgramDriver):
    def run(self, job: Job, folder: Path, notes: list[str]) -> Any:
        simulator = self.simulator
        output = simulator.spec.output
        reader = OutputReader(output, simulator.responses, simulator.index, simulator.spec.read)
        matches = LastMatches(output.patterns)
        # Beside a file that holds the other responses, patterns look in what is printed.
        matches_printed = bool(output.patterns) and not (output.file and reader.format is None)
        self.write_inputs(job, folder)
        if output.file or reader.format is None or (reader.format == "last-line" and not simulator.index):
            ended = self.execute(job, folder, watchers=[matches.add] if matches_printed else [])
            if ended.status != 0:
                raise RunFailed(ended.describe())
            if reader.format is None:
                if output.file:
                    matches.search(read_file(self.output_file(folder)))
                return matches.answer()
            answer = (
                reader.answer(self.output_file(folder), notes)
                if output.file
                else last_line(ended.stdout.text())
            )
        else:
            answer = self._read_all_printed(job, folder, reader, matches, notes)
        if not output.patterns:
            return answer
        others = [name for name in simulator.responses if name not in output.patterns]
        return {**(answer if isinstance(answer, Mapping) else {others[0]: answer}), **matches.answer()}

    def _read_all_printed(
        self, job: Job, folder: Path, reader: OutputReader, matches: LastMatches, notes: list[str]
    ) -> Any:
        """The log keeps only the two ends of what is printed, and a curve may be longer."""
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".printed-") as scratch:
            path = Path(scratch, "stdout")
            with path.open("wb") as file:

                def keep(data: bytes) -> None:
                    if file.tell() <= FILE_LIMIT:
                        file.write(data)

                ended = self.execute(job, folder, watchers=[keep, matches.add])
            if ended.status != 0:
                raise RunFailed(ended.describe())
            return reader.answer(path, notes)

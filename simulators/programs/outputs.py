"""Reading responses from what a program printed or wrote."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, Literal

from pydantic import Field, field_validator

from dfk_core.errors import InputError
from simulators.protocol import RunFailed
from simulators.spec import Block, ReadSpec

FILE_LIMIT = 256 * 2**20
_OVERLAP = 2**20  # The longest match that is sure to be found in a stream.
_FORMATS = {".json": "json", ".csv": "csv", ".tsv": "csv"}

# Fortran writes D for E, and drops the letter when the exponent has three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?")


def inside_run_folder(name: str) -> str:
    if name.startswith("/") or ".." in name.split("/"):
        raise ValueError(f"'{name}' must lie inside the run's folder, or runs would share it")
    return name


class OutputSpec(Block):
    """Where a command leaves its responses."""

    file: str | None = None
    """A file in the run's folder. Without it, standard output is read."""
    format: Literal["last-line", "json", "csv", "spice"] | None = None
    """By default the file's suffix decides, and otherwise the last line is read."""
    patterns: dict[str, str] = Field(default={})
    """For each response, a regular expression whose first group is the number."""

    @field_validator("file")
    @classmethod
    def _inside(cls, name: str | None) -> str | None:
        return name and inside_run_folder(name)

    @field_validator("patterns")
    @classmethod
    def _compile(cls, patterns: dict[str, str]) -> dict[str, str]:
        for name, pattern in patterns.items():
            try:
                groups = re.compile(pattern).groups
            except re.error as error:
                raise ValueError(f"the pattern for '{name}' is not a regular expression: {error}") from None
            if not groups:
                raise ValueError(f"the pattern for '{name}' needs brackets around the number: 'y = (\\S+)'")
        return patterns


def number(text: str) -> float | str:
    """The number that `text` spells, or the text itself."""
    match = _NUMBER.fullmatch(text.strip())
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else text.strip()


def last_line(text: str) -> Any:
    """The last line as JSON, or else as a number, or else as it is."""
    if not text.strip():
        raise RunFailed("printed nothing")
    line = text.strip().splitlines()[-1]
    try:
        return _unquoted(json.loads(line))
    except (ValueError, RecursionError):
        return number(line)


def _unquoted(answer: Any) -> Any:
    """Shell scripts often write a JSON object's numbers in quotes."""
    if not isinstance(answer, dict):
        return answer
    return {name: number(value) if isinstance(value, str) else value for name, value in answer.items()}


def read_file(path: Path) -> str:
    from dfk_core.tables import read_text

    if not path.is_file():
        raise RunFailed(f"wrote no {path.name}")
    try:
        return read_text(path, FILE_LIMIT)
    except InputError:
        # Solvers print their banners in any code page, and the numbers are ASCII in all of them.
        if path.stat().st_size > FILE_LIMIT:
            raise RunFailed(f"wrote a {path.name} of more than {FILE_LIMIT >> 20} MB") from None
        return path.read_text(encoding="latin-1")


class LastMatches:
    """Each pattern's last match: iterative solvers print a value many times, and the last has converged.

    It can follow a stream, of which the log keeps only the two ends.
    """

    def __init__(self, patterns: Mapping[str, str]) -> None:
        self._patterns = patterns
        self._found: dict[str, str] = {}
        self._recent = bytearray()

    def add(self, data: bytes) -> None:
        self._recent += data
        if len(self._recent) > 4 * _OVERLAP:
            self.search(self._recent[: self._recent.rfind(b"\n") + 1].decode(errors="replace"))
            del self._recent[: self._recent.find(b"\n", -2 * _OVERLAP, -_OVERLAP) + 1 or -_OVERLAP]

    def search(self, text: str) -> None:
        for name, pattern in self._patterns.items():
            for match in re.finditer(pattern, text, re.MULTILINE):
                self._found[name] = match[1] or ""

    def answer(self) -> dict[str, float | str]:
        if self._recent:
            self.search(self._recent.decode(errors="replace"))
        for name, pattern in self._patterns.items():
            if name not in self._found:
                raise RunFailed(f"gave nothing that matches the pattern for '{name}': {pattern}")
        return {name: number(self._found[name]) for name in self._patterns}


@dataclass(frozen=True)
class OutputReader:
    """Reads the responses that a finished run has left in its folder."""

    output: OutputSpec
    responses: Sequence[str]
    index: str | None
    read: ReadSpec

    @property
    def format(self) -> str | None:
        """How the responses that have no pattern are read; None if there are none."""
        if set(self.responses) <= set(self.output.patterns):
            return None
        by_suffix = _FORMATS.get(PurePath(self.output.file or "").suffix.lower())
        return self.output.format or by_suffix or ("csv" if self.index and self.output.file else "last-line")

    def answer(self, path: Path, notes: list[str]) -> Any:
        """The responses in `path`, which is the output file or else all that the program printed."""
        if not path.is_file():
            raise RunFailed(f"wrote no {self.output.file}" if self.output.file else "printed nothing")
        if path.stat().st_size > FILE_LIMIT:
            raise RunFailed(f"wrote a {path.name} of more than {FILE_LIMIT >> 20} MB")
        with path.open("rb") as file:
            start = file.read(200)
        is_spice = start.startswith(b"Title:") and path.suffix == ".raw" and not self.output.format
        if is_spice or self.format in ("csv", "spice"):
            return self._table(path, is_spice or self.format == "spice", notes)
        text = read_file(path).strip()
        if not text:
            raise RunFailed(f"left {self.output.file} empty" if self.output.file else "printed nothing")
        if self.format == "json":
            try:
                return _unquoted(json.loads(text))
            except (ValueError, RecursionError) as error:
                raise RunFailed(f"gave no valid JSON: {error}") from None
        answer = last_line(text)
        may_be_table = not self.output.format and not isinstance(answer, dict | list)
        if may_be_table and self.index and self.index in text:
            return self._table(path, False, notes)
        return answer

    def _table(self, path: Path, is_spice: bool, notes: list[str]) -> dict[str, Any]:
        """With an index, the columns as curves; without one, the last row."""
        from simulators.programs.spice import read_spice
        from simulators.run_table import read_history

        names = [name for name in self.responses if name not in self.output.patterns]
        try:
            if is_spice:
                columns = read_spice(path, [*filter(None, [self.index]), *names], self.read)
            else:
                columns, said = read_history(path, names, self.index, self.read)
                notes.extend(note.replace(str(path), f"The simulator's {path.name}") for note in said)
        except InputError as error:
            cause = str(error).replace(str(path), path.name)
            raise RunFailed(f"wrote a table that cannot be read: {cause}") from None
        if self.index:
            return columns
        if not len(columns[names[0]]):
            raise RunFailed(f"left {path.name} without rows")
        return {name: float(columns[name][-1]) for name in names}

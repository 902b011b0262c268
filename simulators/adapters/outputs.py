"""Reading responses from what a program printed or wrote."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dfk_core.errors import InputError
from simulators.protocol import RunFailed
from simulators.spec import OutputSpec

FILE_LIMIT = 256 * 2**20
_OVERLAP = 2**20  # The longest match that is sure to be found in a stream.

# Fortran writes D for E, and drops the letter when the exponent has three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?")


def number(text: str) -> float | str:
    """The number that `text` spells, or the text itself."""
    match = _NUMBER.fullmatch(text.strip())
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else text.strip()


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


def read_answer(output: OutputSpec, folder: Path, stdout: str, responses: Sequence[str]) -> Any:
    path = folder / (output.file or "stdout.log")
    form = output.format or {".json": "json", ".csv": "csv", ".tsv": "csv"}.get(path.suffix.lower())
    if form == "csv" and not output.patterns:
        return _last_row(path, responses)
    text = read_file(path) if output.file else stdout
    if output.patterns:
        matches = LastMatches(output.patterns)
        matches.search(text)
        return matches.answer()
    if not (text := text.strip()):
        raise RunFailed(f"left {output.file} empty" if output.file else "printed nothing")
    text = text if form == "json" else text.splitlines()[-1]
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        if form == "json":
            raise RunFailed(f"gave no valid JSON: {error}") from None
        return number(text)


def _last_row(path: Path, responses: Sequence[str]) -> dict[str, Any]:
    from dfk_core.tables import read_table

    if not path.is_file():
        raise RunFailed(f"wrote no {path.name}")
    try:
        frame = read_table(path, list(responses), numeric=responses, summaries=True).frame
    except InputError as error:
        raise RunFailed(f"wrote a table that cannot be read: {error}") from None
    if frame.empty:
        raise RunFailed(f"left {path.name} without rows")
    return {name: float(frame[name].iloc[-1]) for name in responses}

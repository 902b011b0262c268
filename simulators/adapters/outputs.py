"""Reading responses from what a program printed or wrote."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dfk_core.errors import InputError
from simulators.protocol import RunFailed
from simulators.spec import OutputSpec

FILE_LIMIT = 256 * 2**20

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


def read_answer(output: OutputSpec, folder: Path, stdout: str, responses: Sequence[str]) -> Any:
    path = folder / (output.file or "stdout.log")
    form = output.format or {".json": "json", ".csv": "csv", ".tsv": "csv"}.get(path.suffix.lower())
    if form == "csv" and not output.patterns:
        return _last_row(path, responses)
    text = read_file(path) if output.file else stdout
    if output.patterns:
        return {name: _last_match(name, pattern, text) for name, pattern in output.patterns.items()}
    if not (text := text.strip()):
        raise RunFailed(f"left {output.file} empty" if output.file else "printed nothing")
    text = text if form == "json" else text.splitlines()[-1]
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        if form == "json":
            raise RunFailed(f"gave no valid JSON: {error}") from None
        return number(text)


def _last_match(name: str, pattern: str, text: str) -> float | str:
    # Iterative solvers print a value many times, and the last is the converged one.
    matches = list(re.finditer(pattern, text, re.MULTILINE))
    if not matches:
        raise RunFailed(f"gave nothing that matches the pattern for '{name}': {pattern}")
    return number(matches[-1][1] or "")


def _last_row(path: Path, responses: Sequence[str]) -> dict[str, Any]:
    from dfk_core.tables import read_table

    if not path.is_file():
        raise RunFailed(f"wrote no {path.name}")
    try:
        frame = read_table(path, list(responses), numeric=responses).frame
    except InputError as error:
        raise RunFailed(f"wrote a table that cannot be read: {error}") from None
    if frame.empty:
        raise RunFailed(f"left {path.name} without rows")
    return {name: float(frame[name].iloc[-1]) for name in responses}

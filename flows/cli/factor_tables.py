"""What the commands on tables of factors share: loading models, telling factors, and printing."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dfk_core.errors import InputError, suggest

if TYPE_CHECKING:
    from dfk_core.kriging import Emulator


def load_emulators(model: Path, response: str | None) -> list["Emulator"]:
    """The emulator in a model file, or those that a campaign's result lists."""
    from dfk_core.kriging import Emulator

    paths = [model]
    if model.is_dir():
        from flows.store import read_result

        responses = read_result(model)["responses"]
        paths = [model / details["model"] for details in responses.values() if details.get("model")]
        if not paths:
            raise InputError(f"The campaign in {model} has no emulator yet. Let `dfk run` finish a batch.")
    emulators = {emulator.response: emulator for emulator in map(Emulator.load, paths)}
    if response is not None and response not in emulators:
        raise InputError(f"{model} has no emulator of '{response}'. {suggest(response, emulators)}")
    return [emulator for name, emulator in emulators.items() if response in (None, name)]


def bookkeeping(columns: Iterable[str]) -> list[str]:
    """Those columns of a table of runs that only record the run, and are no factors unless named as such."""
    from dfk_core.run_columns import BOOKKEEPING, SHARED_NOISE
    from dfk_core.tables import column_key

    keys = {name: column_key(name) for name in columns}
    records = {"replication", *SHARED_NOISE, *(BOOKKEEPING if "run_id" in keys.values() else ())}
    return [name for name, key in keys.items() if key in records]


def aligned(rows: Sequence[Sequence[str]], left: int = 0) -> list[str]:
    """Rows as lines, with the first `left` columns flush left and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join((cell.ljust if i < left else cell.rjust)(widths[i]) for i, cell in enumerate(row)).rstrip()
        for row in rows
    ]

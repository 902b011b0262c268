"""What `dfk plan`, `fit` and `predict` share: loading models, and printing a table."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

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


def refuse_overwriting(out: Path, *sources: Path | None) -> None:
    for source in sources:
        if source and out.exists() and source.exists() and out.samefile(source):
            raise InputError(f"--out would overwrite {source}. Choose another name.")


def number(value: Any) -> str:
    """A value as a person would write it; text stays as it is."""
    if isinstance(value, str | bool):
        return str(value)
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"


def aligned(rows: Sequence[Sequence[str]], left: int = 0) -> list[str]:
    """Rows as lines, with the first `left` columns flush left and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row))
        for row in rows
    ]

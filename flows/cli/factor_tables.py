"""What `dfk plan`, `fit` and `predict` share: reading points and models, and printing a table."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dfk_core.errors import InputError, suggest

if TYPE_CHECKING:
    from dfk_core.design.space import FactorSpace
    from dfk_core.kriging import Emulator
    from dfk_core.tables import ReadOptions, Table


def read_points(
    path: Path, space: "FactorSpace", read: "ReadOptions", optional: Iterable[str] = ()
) -> "Table":
    """A table with a column for each factor: text for categories, and numbers for the rest."""
    from dfk_core.tables import read_table

    text = [factor.name for factor in space.factors if factor.categorical]
    numeric = [name for name in space.names if name not in text]
    return read_table(path, numeric=numeric, text=text, optional=optional, options=read)


def load_emulators(model: Path, response: str | None) -> list["Emulator"]:
    """The emulator in a model file, or those that a campaign's result lists."""
    from dfk_core.kriging import Emulator

    paths = [model]
    if model.is_dir():
        try:
            responses = json.loads((model / "result.json").read_text(encoding="utf-8"))["responses"]
            paths = [model / details["model"] for details in responses.values() if details.get("model")]
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"{model} has no readable result.json. Name a model file, or a folder that `dfk run` wrote."
            ) from error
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

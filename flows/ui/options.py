"""A page's entries as the options of a command. The same options go to the work and spell its command."""

import shlex
from typing import Any

from pydantic import TypeAdapter, ValidationError

from dfk_core.errors import InputError
from dfk_core.tables import ReadOptions
from dfk_core.tables.options import parse_renames

Options = dict[str, Any]
"""By the flag's name, with underscores: text as it was typed, a list of such, a Path, or True."""

READER = (
    "encoding",
    "delimiter",
    "decimal",
    "header_row",
    "sheet",
    "missing",
    "names",
    "date_order",
    "time_zone",
)


def command_line(command: str, options: Options) -> str:
    """The command, quoted for a shell. The option `data` is its argument."""
    words = []
    for name, value in options.items():
        for each in value if isinstance(value, list) else [value]:
            if name == "data":
                words.append(f"./{each}" if str(each).startswith("-") else str(each))
            elif each is True:
                words.append(_flag(name))
            else:
                words += [_flag(name), str(each)]
    return f"dfk {command} {shlex.join(words)}".strip()


def keywords(options: Options, **kinds: type) -> dict[str, Any]:
    """The options as keywords of the Python API.

    Those in `kinds` become numbers, and the reader's are gathered under `read`.
    """
    given = dict(options)
    for name, kind in {"header_row": int, **kinds}.items():
        if name in given:
            try:
                given[name] = TypeAdapter(kind).validate_python(given[name])
            except ValidationError as error:
                raise InputError(f"Invalid value for '{_flag(name)}': {error.errors()[0]['msg']}") from None
    reader = {name: given.pop(name) for name in READER if name in given}
    renames = parse_renames(given.pop("column", None))
    return {**given, "read": ReadOptions(**reader, columns=renames)}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"

"""What the commands' options share: their declaration, and the checks on files to be written."""

from pathlib import Path
from typing import Any

import typer

from dfk_core.errors import InputError


def option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


def check_output(path: Path, *taken: Path | None) -> None:
    """Refuse, before the work, to write over a folder or over one of the files `taken`."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name.")
    for other in filter(None, taken):
        if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
            raise InputError(f"Writing {path} would overwrite an input or another output. Give another name.")


def check_report(path: Path, *taken: Path | None) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report {path} must end in .html. For a PDF, print it from a browser.")
    check_output(path, *taken)

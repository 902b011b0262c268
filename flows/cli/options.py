"""What the commands' options share: their declaration, and the checks on files to be written."""

from pathlib import Path
from typing import Any

import typer

from dfk_core.errors import InputError
from dfk_core.files import check_output


def option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


def check_report(path: Path, *taken: Path | None) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report {path} must end in .html. For a PDF, print it from a browser.")
    check_output(path, *taken)

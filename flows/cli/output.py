"""What every command shares: `--json`, warnings, progress bars and exit codes."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from dfk_core.plain import plain, printable

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]

EXIT_CODES = {
    None: 0,
    "valid": 0,
    "not-rejected": 0,
    "unchanged": 0,
    "invalid": 1,
    "changed": 1,
    "inconclusive": 3,
    "failed": 4,
    "interrupted": 4,
    "waiting": 5,
}


def finish(result: Mapping[str, Any], text: str, as_json: bool, verdict: str | None = None) -> None:
    """Print the result, as JSON or in words, and exit with the verdict's status."""
    print(json.dumps(plain(result), allow_nan=False) if as_json else printable(text))
    raise typer.Exit(EXIT_CODES[verdict])


def note(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    note(f"Warning: {message}")


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Print each warning that the Python API gives in this block, whatever Python's own filters say."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        yield


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `update(done, total)`, which draws a bar on a terminal and nothing when piped."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(escape(description), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)

"""The application: its commands, and the one place where errors become exit codes."""

import atexit
import gc
import io
import json
import os
import pkgutil
import signal
import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from dfk_core.errors import DfkError, describe_error
from flows.cli import commands
from flows.cli.output import note, warn

_OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"dfk {version('dfk-pipeline')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Does this simulation model agree with the real system, and where does it not?

    \b
    Example:
      dfk init pump && dfk run pump
    """


for _module in pkgutil.iter_modules(commands.__path__):
    import_module(f"{commands.__name__}.{_module.name}").register(app)


def _end_on_lost_signal(unraisable: "sys.UnraisableHookArgs") -> None:
    """Compiled code that cannot raise drops Ctrl-C, and goes on with half of its work done.

    SciPy's Sobol sequence then repeats one point. So we end before anything is stored, which is as safe as
    being killed. Prefect's exception for SIGTERM carries its `signal`.
    """
    error = unraisable.exc_value
    number = signal.SIGINT if isinstance(error, KeyboardInterrupt) else getattr(error, "signal", None)
    if isinstance(number, int) and not isinstance(error, Exception):
        os._exit(128 + number)
    sys.__unraisablehook__(unraisable)


def main() -> None:
    # Most objects belong to the libraries and live to the end, so looking for garbage among them is wasted.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    sys.unraisablehook = _end_on_lost_signal
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For names that the locale cannot show.
    warnings.showwarning = lambda message, *_, **__: warn(str(message))
    try:
        app(prog_name="dfk")
    except Exception as error:
        if os.environ.get("DFK_DEBUG"):
            raise
        # Python's own status for a crash is 1, which here would read as "the model is invalid".
        message = describe_error(error)
        note(f"Error: {message}")
        if "--json" in sys.argv:
            print(json.dumps({"error": message}))
        sys.exit(error.exit_code if isinstance(error, DfkError) else 4)

"""The application: its commands, and the one place where errors become exit codes."""

import json
import os
import pkgutil
import sys
import warnings
from importlib import import_module

import typer

from dfk_core.errors import DfkError
from flows.cli import commands
from flows.cli.output import note, warn

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def _options() -> None:
    """Does this simulation model agree with the real system, and where does it not?"""


for _module in pkgutil.iter_modules(commands.__path__):
    import_module(f"{commands.__name__}.{_module.name}").register(app)


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: warn(str(message))
    try:
        app(prog_name="dfk")
    except Exception as error:
        if os.environ.get("DFK_DEBUG"):
            raise
        # Python's own status for a crash is 1, which here would read as "the model is invalid".
        known = isinstance(error, DfkError)
        message = str(error) if known else f"{type(error).__name__}: {error} (DFK_DEBUG=1 shows where)"
        note(f"Error: {message}")
        if "--json" in sys.argv:
            print(json.dumps({"error": message}))
        sys.exit(error.exit_code if isinstance(error, DfkError) else 4)

"""`dfk ui`: the workbench in a browser."""

import json
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from dfk_core.errors import InputError
from flows.cli.output import JsonOption, note


def register(app: typer.Typer) -> None:
    app.command()(ui)


def ui(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The only folder that the workbench may read.")
    ] = Path(),
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, show_default=False, help="By default, any free one.")
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Open the workbench in a browser: validate, plan, follow campaigns and map.

    It listens on this computer only, and its address holds a token. Ctrl-C stops it.

    \b
    Example:
      dfk ui pump
    """
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the folder that holds your tables and campaigns.")
    if not find_spec("nicegui"):
        raise InputError("The workbench needs the `ui` extra. Install dfk-pipeline[ui].")
    import threading
    import webbrowser

    from flows.ui.server import serve

    def announce(address: str) -> None:
        print(json.dumps({"url": address}) if as_json else address, flush=True)
        note(f"The workbench is open on {folder.resolve()}. Ctrl-C stops it.")
        if not no_browser:
            # Some browsers keep their caller waiting until they are closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    serve(folder.resolve(), port, announce)

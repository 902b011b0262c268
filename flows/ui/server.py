"""Serving the workbench on loopback."""

import contextlib
import gc
import os
import secrets
import socket
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import uvicorn
from fastapi import FastAPI
from nicegui import app, ui

from dfk_core.errors import InputError
from dfk_core.plain import printable
from flows.report.style import BLUE
from flows.ui.guard import Guard
from flows.ui.pages.campaign import CampaignPage
from flows.ui.pages.map import MapPage
from flows.ui.pages.plan import PlanPage
from flows.ui.pages.validate import ValidatePage
from flows.ui.workspace import Workspace

_PAGES = {"Validate": ValidatePage, "Plan": PlanPage, "Campaign": CampaignPage, "Map": MapPage}
# A laptop that sleeps for less than this finds its page as it was. Later, the page is built again.
_RECONNECT_SECONDS = 60


def serve(folder: Path, port: int, announce: Callable[[str], None]) -> None:
    """Serve until interrupted. `port` 0 is any free one, and `announce` is given the address."""
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"Cannot listen on port {port}: {reason}. Give another --port, or none.") from error
    port = listener.getsockname()[1]
    token = secrets.token_hex(24)
    workspace = Workspace(folder)
    _set_look()

    @ui.page("/")
    def page() -> None:
        _lay_out(workspace)

    app.on_startup(workspace.workers.start)
    app.on_startup(lambda: announce(f"http://127.0.0.1:{port}/?token={token}"))
    app.on_shutdown(workspace.workers.stop)
    site = FastAPI(openapi_url=None)
    ui.run_with(
        site,
        mount_path=f"/{token}",
        title="DFK workbench",
        language="en-GB",
        reconnect_timeout=_RECONNECT_SECONDS,
        message_history_length=100,
        binding_refresh_interval=None,
        gzip_middleware_factory=None,
        tailwind=False,
        show_welcome_message=False,
    )
    config = uvicorn.Config(
        Guard(site, port, token), log_level="error", proxy_headers=False, timeout_graceful_shutdown=2
    )
    gc.freeze()
    with contextlib.suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])


def _set_look() -> None:
    for field in (ui.input, ui.textarea, ui.select):
        field.default_props("outlined dense stack-label hide-bottom-space spellcheck=false")
    ui.button.default_props("no-caps unelevated")
    ui.table.default_props("dense flat")
    ui.tabs.default_props("dense no-caps align=left")


def _lay_out(workspace: Workspace) -> None:
    """A tab for each page. A page is built when it is first opened, and then kept."""
    ui.add_css((files("flows.ui") / "style.css").read_text(encoding="utf-8"))
    ui.colors(primary=BLUE)
    with ui.header().classes("masthead"):
        ui.label("DFK workbench").classes("name")
        with ui.tabs() as tabs:
            for name in _PAGES:
                ui.tab(name)
        ui.label(printable(str(workspace.root))).classes("folder")
    frames = {name: ui.element().classes("page").props(f"data-page={name}") for name in _PAGES}
    built = {}

    def show(name: str) -> None:
        workspace.memory["workbench"]["page"] = name
        for other, frame in frames.items():
            frame.set_visibility(other == name)
        if name not in built:
            with frames[name]:
                built[name] = _PAGES[name](workspace)

    tabs.on_value_change(lambda event: show(event.value))
    tabs.set_value(workspace.memory["workbench"].get("page", "Validate"))

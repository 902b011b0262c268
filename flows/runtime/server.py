"""The Prefect server that a flow reports to: the user's, or a temporary one that is quiet and private."""

import atexit
import logging
import os
import socket
import sqlite3
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import prefect
from prefect.client.orchestration import get_client
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from dfk_core.errors import DfkError, InfrastructureError
from dfk_core.files import replacing
from simulators import processes

_START_SECONDS = 600
_NOISY = (
    "prefect",
    "distributed",
    "dask",
    "tornado",
    "websockets",
    "asyncio",
    "EventsWorker",
    "APILogWorker",
)


@contextmanager
def prefect_server() -> Iterator[None]:
    """Within this block Prefect has a server that answers, and keeps its logs off the console."""
    undo = silence_console()
    try:
        if url := PREFECT_API_URL.value():
            _check_health(url)
            yield
        else:
            with temporary_settings({PREFECT_API_URL: temporary_server()}):
                yield
    finally:
        undo()


def _check_health(url: str) -> None:
    with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}), get_client(sync_client=True) as client:
        error = client.api_healthcheck()
    if error:
        address = urlsplit(url)
        shown = address._replace(netloc=address.netloc.rpartition("@")[2]).geturl()
        raise InfrastructureError(
            f"The Prefect server at {shown} does not answer ({str(error) or type(error).__name__}). "
            "Start it, or unset PREFECT_API_URL to use a temporary one."
        )


def silence_console() -> Callable[[], None]:
    """Keep Prefect's and Dask's logs off the console, unless asked for. Returns the way to undo it."""
    asked_for = "PREFECT_LOGGING_LEVEL" in os.environ or "DFK_DEBUG" in os.environ
    loggers = [logging.getLogger(), logging.getLogger("prefect")]
    handlers = {h for logger in loggers for h in logger.handlers if h.name == "console" and not asked_for}

    def is_not_noise(record: logging.LogRecord) -> bool:
        return not record.name.startswith(_NOISY)

    def undo() -> None:
        for handler in handlers:
            handler.removeFilter(is_not_noise)

    for handler in handlers:
        handler.addFilter(is_not_noise)
    return undo


@cache
def temporary_server(scheduler: bool = False) -> str:
    """Start Prefect's temporary server for the rest of this process, and return its API's address.

    Prefect would start the same application by itself, but on a database that campaigns starting
    together corrupt, with 20 s to come up, with its tracebacks on our terminal, and able to outlive us.
    With `scheduler` it also runs the services that fire schedules, and the UI.
    """
    folder = processes.temporary_folder()
    # Loopback must not go through the proxy that a cluster's login node may set.
    for name in ("NO_PROXY", "no_proxy"):
        bypassed = os.environ.get(name) or os.environ.get(name.swapcase())
        os.environ[name] = ",".join(filter(None, [bypassed, "127.0.0.1"])) if bypassed != "*" else "*"
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")} | {
        "PREFECT_HOME": str(folder),
        "PREFECT__SERVER_EPHEMERAL": "" if scheduler else "1",
        "PREFECT__SERVER_FINAL": "1",
        "PREFECT_UI_ENABLED": str(int(scheduler)),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_UI_API_URL": "/api",
        "PREFECT_UI_STATIC_DIRECTORY": str(folder / "ui"),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    }
    # Building the empty database takes a third of the start, so a copy of it is kept.
    database = folder / "prefect.db"
    reused = _copy_database(_empty_database(), database)
    # We bind the port ourselves, so that nobody can take it between our choosing and its use.
    with socket.create_server(("127.0.0.1", 0)) as listener, (folder / "log").open("wb") as log:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
        application = ["--factory", "prefect.server.api.server:create_app", "--log-level", "error"]
        server = processes.start(
            [sys.executable, "-m", "uvicorn", *application, "--fd", str(listener.fileno())],
            cwd=folder,
            env=env,
            pass_fds=[listener.fileno()],
            stdout=log,
            stderr=log,
        )

    @atexit.register
    def stop() -> None:
        # Prefect's background senders complain at length if the server goes first.
        silence_console()
        for worker in (EventsWorker, APILogWorker):
            worker.drain_all(timeout=2)
        processes.kill(server)

    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.HTTPError):
            if httpx.get(f"{url}/health", timeout=30, verify=False, trust_env=False).is_success:
                if not reused:
                    _copy_database(database, _empty_database())
                return url
        time.sleep(0.1)
    said = (folder / "log").read_text(errors="replace").strip().rpartition("\n")[2]
    raise InfrastructureError(f"Prefect's temporary server did not start: {said or 'it timed out'}.")


def _empty_database() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    return Path(home) / "dfk" / f"prefect-{prefect.__version__}.db"


def _copy_database(source: Path, target: Path) -> bool:
    """False if the source is missing or damaged, or the target cannot be written."""
    try:
        with closing(sqlite3.connect(f"{source.absolute().as_uri()}?mode=ro", uri=True)) as old:
            if old.execute("pragma quick_check").fetchone() != ("ok",):
                return False
            with replacing(target) as aside:
                old.execute("vacuum into ?", [str(aside)])
    except (sqlite3.Error, DfkError):
        return False
    return True

"""A Prefect server that is quiet and private, and ends with this process.

Prefect would start the same application by itself, but on a database that campaigns starting together
corrupt, with 20 s to come up, with its tracebacks on our terminal, and able to outlive us.
Nothing here imports Prefect, so that the server can start while this process does that.
"""

import atexit
import os
import socket
import sqlite3
import sys
import threading
import time
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Literal

from dfk_core.errors import DfkError, InfrastructureError
from dfk_core.files import replacing
from flows.runtime.console import silence_console
from simulators import processes

Services = Literal["none", "records", "all"]
"""What the server does beside orchestrating flow runs. With "records" it stores task runs and events,
which takes more processor time than a quick campaign does. With "all" it also fires schedules and has a UI.
"""

_START_SECONDS = 600

_servers: dict[Services, "TemporaryServer"] = {}
_starting = threading.Lock()


def start_temporary_server(services: Services = "none") -> "TemporaryServer":
    """This process's temporary server, which may still be starting."""
    with _starting:
        if services not in _servers or _servers[services].has_ended():
            _servers[services] = TemporaryServer(services)
        return _servers[services]


class TemporaryServer:
    def __init__(self, services: Services) -> None:
        folder = processes.temporary_folder()
        self._log = folder / "log"
        self._database = folder / "prefect.db"
        self._ready = False
        # Building the empty database takes a third of the start, so a copy of it is kept.
        self._has_kept_database = _copy_database(_empty_database(), self._database)
        _bypass_proxy()
        # We bind the port ourselves, so that nobody can take it between our choosing and its use.
        with socket.create_server(("127.0.0.1", 0)) as listener, self._log.open("wb") as log:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
            self._process = processes.start(
                [sys.executable, "-c", _PROGRAM, str(listener.fileno())],
                cwd=folder,
                env=_environment(folder, services, migrate=not self._has_kept_database),
                pass_fds=[listener.fileno()],
                stdout=log,
                stderr=log,
            )
        atexit.register(self._stop)

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def wait(self) -> str:
        """Return the API's address once it answers."""
        deadline = time.monotonic() + _START_SECONDS
        while not self._ready:
            if self.has_ended() or time.monotonic() > deadline:
                said = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
                raise InfrastructureError(
                    f"Prefect's temporary server did not start: {said or 'it timed out'}."
                )
            if not self._answers():
                time.sleep(0.1)
                continue
            with _starting:  # The copy must be made before any thread has run a flow.
                if not (self._ready or self._has_kept_database):
                    _copy_database(self._database, _empty_database())
                self._ready = True
        return self._url

    def _answers(self) -> bool:
        import httpx

        with suppress(httpx.HTTPError):
            return httpx.get(f"{self._url}/health", timeout=30, verify=False, trust_env=False).is_success
        return False

    def _stop(self) -> None:
        if self._ready and "prefect" in sys.modules:
            from prefect.events.worker import EventsWorker
            from prefect.logging.handlers import APILogWorker

            # Prefect's background senders complain at length if the server goes first.
            silence_console()
            for worker in (EventsWorker, APILogWorker):
                worker.drain_all(timeout=2)
        processes.kill(self._process)


# Building the application makes little garbage, and looking for it would take a fifth of the time.
_PROGRAM = """
import gc, sys
gc.disable()
import uvicorn
from prefect.server.api.server import create_app
application = create_app()
gc.freeze()
gc.enable()
uvicorn.run(application, fd=int(sys.argv[1]), log_level="error")
"""


def _bypass_proxy() -> None:
    """Loopback must not go through the proxy that a cluster's login node may set."""
    for name in ("NO_PROXY", "no_proxy"):
        bypassed = os.environ.get(name) or os.environ.get(name.swapcase())
        os.environ[name] = ",".join(filter(None, [bypassed, "127.0.0.1"])) if bypassed != "*" else "*"


def _environment(folder: Path, services: Services, migrate: bool) -> dict[str, str]:
    is_full, keeps_records = str(services == "all"), str(services != "none")
    return {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")} | {
        "PREFECT_HOME": str(folder),
        "PREFECT__SERVER_EPHEMERAL": "" if services == "all" else "1",
        "PREFECT__SERVER_FINAL": "1",
        "PREFECT_UI_ENABLED": is_full,
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_UI_API_URL": "/api",
        "PREFECT_UI_STATIC_DIRECTORY": str(folder / "ui"),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": str(migrate),
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_ENABLED": keeps_records,
        "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": keeps_records,
        "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": is_full,
        "PREFECT_SERVER_EVENTS_STREAM_OUT_ENABLED": is_full,
    }


def _empty_database() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    return Path(home) / "dfk" / f"prefect-{version('prefect')}.db"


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

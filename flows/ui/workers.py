"""The processes in which all the work is done, so that it can be cancelled and never holds up the pages."""

import asyncio
import contextlib
import gc
import os
import sys
import threading
import warnings
from collections.abc import Callable
from importlib import import_module
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from dfk_core.errors import DfkError, describe_error
from simulators import processes

# Starting a worker takes seconds, so it pays to wait a little for one that is busy.
_PATIENCE_SECONDS = 1.0
_MOST_WORKERS = 4
_PRELOADED = ("tables", "validate", "plan", "campaign", "emulator", "map")


class Workers:
    def __init__(self) -> None:
        self._all: set[_Worker] = set()
        self._idle: asyncio.LifoQueue[_Worker] = asyncio.LifoQueue()

    def start(self) -> None:
        worker = _Worker()
        self._all.add(worker)
        self._idle.put_nowait(worker)

    def stop(self) -> None:
        for worker in self._all:
            processes.kill(worker.process)

    async def run(self, work: Callable[[], Any], folder: Path, on_progress: Callable[[float], None]) -> Any:
        """The result of `work`, called in `folder`. If this is cancelled, its worker is ended."""
        worker = await self._take()
        try:
            kind, value = await worker.run(work, folder, on_progress)
        except BaseException:
            self._all.remove(worker)
            processes.kill(worker.process)
            if self._idle.empty():
                self.start()
            raise
        self._idle.put_nowait(worker)
        if kind == "error":
            raise DfkError(value)
        return value

    async def _take(self) -> "_Worker":
        while True:
            try:
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    return await self._idle.get()
            except TimeoutError:
                if len(self._all) < _MOST_WORKERS and all(worker.is_ready for worker in self._all):
                    self.start()


class _Worker:
    def __init__(self) -> None:
        self.is_ready = False
        self._connection, theirs = Pipe()
        # With -P, no module is ever imported from the working folder, which holds users' files.
        program = f"from {__name__} import work_forever; work_forever({theirs.fileno()})"
        self.process = processes.start([sys.executable, "-P", "-c", program], pass_fds=[theirs.fileno()])
        theirs.close()

    async def run(
        self, work: Callable[[], Any], folder: Path, on_progress: Callable[[float], None]
    ) -> tuple[str, Any]:
        try:
            await asyncio.to_thread(self._connection.send, (work, folder))
            while True:
                kind, value = await asyncio.to_thread(self._connection.recv)
                self.is_ready = True
                if kind == "progress":
                    on_progress(value)
                elif kind != "ready":
                    return kind, value
        except (EOFError, OSError) as error:
            ending = processes.describe_exit(await asyncio.to_thread(self.process.wait))
            raise DfkError(
                f"The process that did the work {ending}. It may have run out of memory."
            ) from error


_to_pages: Connection | None = None
_sending = threading.Lock()


def report_progress(done: int, total: int) -> None:
    """The `progress` to give to the Python API in a worker."""
    if _to_pages and total:
        with _sending:
            _to_pages.send(("progress", done / total))


def work_forever(descriptor: int) -> None:
    """A worker's life."""
    global _to_pages
    _to_pages = connection = Connection(descriptor)
    # A relative PYTHONPATH must not come to mean the folders of users' files.
    sys.path[:] = [str(Path(entry).absolute()) for entry in sys.path]
    warnings.simplefilter("ignore")  # Each result lists its own.
    for name in _PRELOADED:
        import_module(f"flows.ui.work.{name}")
    gc.freeze()  # Or each full collection would search the libraries, and hold up a slider.
    with contextlib.suppress(EOFError, OSError):
        connection.send(("ready", None))
        while True:
            work, folder = connection.recv()
            connection.send(_attempt(work, folder))


def _attempt(work: Callable[[], Any], folder: Path) -> tuple[str, Any]:
    try:
        os.chdir(folder)
        return "result", work()
    except Exception as error:
        if os.environ.get("DFK_DEBUG"):
            sys.excepthook(type(error), error, error.__traceback__)
        return "error", describe_error(error)

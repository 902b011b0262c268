"""Child processes that never outlive us, and whose output cannot fill the memory or the disk."""

import contextlib
import os
import secrets
import selectors
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import psutil

from simulators import reaper

LOG_LIMIT = 2**20  # bytes kept from each end of a stream

_reaper: subprocess.Popen[bytes] | None = None
_reaper_lock = threading.Lock()
_marks: dict[subprocess.Popen[bytes], str] = {}


def _tell_reaper(line: str) -> None:
    global _reaper
    with _reaper_lock:
        if _reaper is None or _reaper.poll() is not None:
            _reaper = subprocess.Popen(
                [sys.executable, "-I", "-S", reaper.__file__, str(Path(psutil.__file__).parents[1])],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                cwd="/",
                start_new_session=True,
            )
        assert _reaper.stdin
        _reaper.stdin.write(os.fsencode(line) + b"\n")


def temporary_folder() -> Path:
    """A private folder that is removed when this process ends, however it ends."""
    folder = Path(tempfile.mkdtemp(prefix="dfk-")).resolve()
    _tell_reaper(str(folder))
    return folder


def start(arguments: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
    """Start a program in a process group of its own, out of reach of the terminal's Ctrl-C."""
    # We may be killed before we learn the program's id, so the reaper first gets a mark to know it by.
    mark = secrets.token_hex(12)
    options["env"] = {**options.get("env", os.environ), reaper.MARK_VARIABLE: mark}
    options.setdefault("stdin", subprocess.DEVNULL)
    _tell_reaper(f"?{mark}")
    try:
        process: subprocess.Popen[bytes] = subprocess.Popen(arguments, start_new_session=True, **options)
    except (OSError, ValueError):
        _tell_reaper(f"-{mark}")
        raise
    _marks[process] = mark
    _tell_reaper(f"+{mark} {process.pid}")
    return process


def kill(process: subprocess.Popen[bytes]) -> None:
    """End a process, its group, and those of its descendants that have left the group."""
    reaper.kill_group(process.pid, with_strays=process.poll() is None)
    process.wait()
    if mark := _marks.pop(process, None):
        _tell_reaper(f"-{mark}")


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
    return f"was ended by {name} ({signal.strsignal(-status)})"


class Log:
    """A stream's first and last megabyte. The file appears with the first byte, and grows live."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._head = bytearray()
        self._tail = bytearray()
        self._size = 0

    def add(self, data: bytes) -> None:
        room = LOG_LIMIT - len(self._head)
        self._size += len(data)
        self._head += data[:room]
        self._write(data[:room])
        self._tail += data[room:]
        del self._tail[:-LOG_LIMIT]

    def close(self) -> None:
        self._write(self._rest())

    def text(self) -> str:
        return (self._head + self._rest()).decode(errors="replace")

    def last_line(self) -> str:
        return self.text().strip().rpartition("\n")[2].strip()[-300:]

    def _rest(self) -> bytes:
        missing = self._size - len(self._head) - len(self._tail)
        return (f"\n[{missing} bytes left out]\n".encode() if missing else b"") + self._tail

    def _write(self, data: bytes) -> None:
        if data and self._path:
            # A log that cannot be written must not cost the run.
            with contextlib.suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("ab") as file:
                    file.write(data)


def pump(
    process: subprocess.Popen[bytes],
    sinks: Mapping[IO[bytes], Callable[[bytes], object]],
    timeout: float | None,
    until: Callable[[], bool] = lambda: False,
) -> bool:
    """Feed pipes to their sinks until `until()` or the process's end. False if time ran out."""
    deadline = time.monotonic() + (timeout or float("inf"))
    with selectors.PollSelector() as selector:
        for pipe, sink in sinks.items():
            selector.register(pipe, selectors.EVENT_READ, sink)

        def read(wait: float) -> bool:
            ready = selector.select(wait)
            for key, _ in ready:
                if data := os.read(key.fd, 2**16):
                    key.data(data)
                else:
                    selector.unregister(key.fd)
            return bool(ready)

        while not until() and process.poll() is None:
            left = deadline - time.monotonic()
            if left <= 0:
                return False
            if selector.get_map():
                read(min(left, 0.1))
            else:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(min(left, 1.0))
        # Take what the pipes still hold, but do not wait for a grandchild that keeps them open.
        for _ in range(32):
            if not read(0):
                break
    return True

"""Each run is appended here the moment it ends, so that a crash in mid-batch loses nothing."""

import contextlib
import json
import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from dfk_core.errors import InfrastructureError
from simulators.protocol import Job, Outcome

_RESERVE_BYTES = 2**20
_SYNC_SECONDS = 0.1


def read_journal(folder: Path) -> Iterator[tuple[str, Outcome]]:
    """Runs in the order they ended; a later line for a run replaces an earlier one."""
    for path in sorted(folder.glob("*.jsonl")):
        with path.open("rb") as file:
            for line in file:
                # A crash can leave half a line. That run was still in flight.
                with contextlib.suppress(ValueError, KeyError, TypeError):
                    run = json.loads(line)
                    yield (
                        run["run_id"],
                        Outcome(run["status"], run["responses"], run["seconds"], run["reason"]),
                    )


class Journal:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._reserve = folder / "reserve"
        self._descriptor: int | None = None
        self._synced = 0.0
        self._lock = threading.Lock()

    def open(self) -> None:
        """Make sure, before any run starts, that there will be room to record it."""
        if self._descriptor is not None:
            return
        try:
            self._folder.mkdir(exist_ok=True)
            # Given up when the disk fills, to make room for the runs in flight. Random, so that it
            # takes its room on a compressing file system too.
            self._reserve.write_bytes(os.urandom(_RESERVE_BYTES))
            last = max((int(p.stem) for p in self._folder.glob("*.jsonl") if p.stem.isdigit()), default=0)
            path = self._folder / f"{last + 1:06d}.jsonl"
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        except OSError as error:
            self._reserve.unlink(missing_ok=True)
            raise self._no_room(error) from error

    def append(self, job: Job, outcome: Outcome, fingerprint: str) -> None:
        record = {
            "run_id": job.run_id,
            "simulator": fingerprint[:16],
            "factors": job.values,
            "seed": job.seed,
            "status": outcome.status,
            "responses": outcome.responses,
            "seconds": outcome.seconds,
            "reason": outcome.reason,
        }
        line = json.dumps(record).encode() + b"\n"
        with self._lock:
            self.open()
            try:
                self._write(line, sync=outcome.seconds > _SYNC_SECONDS)
            except OSError as error:
                self._reserve.unlink(missing_ok=True)
                with contextlib.suppress(OSError):
                    self._write(b"\n" + line, sync=True)
                raise self._no_room(error) from error

    def close(self) -> None:
        with self._lock:
            if self._descriptor is not None:
                with contextlib.suppress(OSError):
                    os.fsync(self._descriptor)
                os.close(self._descriptor)
                self._descriptor = None
                self._reserve.unlink(missing_ok=True)

    def _write(self, data: bytes, sync: bool) -> None:
        assert self._descriptor is not None
        while data:
            data = data[os.write(self._descriptor, data) :]
        # A write outlives our process at once. Only a power cut needs the sync, which instant runs share.
        if sync or time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._descriptor)
            self._synced = time.monotonic()

    def _no_room(self, error: OSError) -> InfrastructureError:
        return InfrastructureError(
            f"Cannot record runs in {self._folder}: {error.strerror}. Make room and run again to resume."
        )

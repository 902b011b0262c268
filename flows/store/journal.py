"""Each run is appended here the moment it ends, so that a crash in mid-batch loses nothing.

A run is a line of JSON. Its curves go first to a binary file of the same number, and the line says where.
"""

import contextlib
import json
import os
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from dfk_core.errors import InfrastructureError
from flows.store.curves import StoredCurves, pack, unpack
from simulators.protocol import Job, Outcome

_RESERVE_BYTES = 2**20
_SYNC_SECONDS = 0.1


def journal_files(folder: Path) -> list[Path]:
    """A file for each time that the campaign was started, oldest first."""
    return sorted(folder.glob("*.jsonl"))


def records_in(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        for line in file:
            # A crash can leave half a line. That run was still in flight.
            with contextlib.suppress(ValueError):
                yield json.loads(line)


def read_journal(folder: Path) -> Iterator[tuple[str, Outcome]]:
    """Runs in the order they ended; a later line for a run replaces an earlier one."""
    for path in journal_files(folder):
        for run in records_in(path):
            with contextlib.suppress(ValueError, KeyError, TypeError):
                outcome = Outcome(run["status"], run["responses"], run["seconds"], run["reason"])
                if layout := run.get("curves"):
                    load = partial(unpack, path.with_suffix(".curves"), layout["offset"], layout)
                    if load() is None:
                        continue
                    outcome = replace(outcome, curves=StoredCurves(load))
                yield run["run_id"], outcome


def _open_to_append(path: Path) -> int:
    return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)


def _write_all(descriptor: int, data: bytes) -> None:
    while data:
        data = data[os.write(descriptor, data) :]


class Journal:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._reserve = folder / "reserve"
        self._descriptor: int | None = None
        self._curves_descriptor: int | None = None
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
            self._path = self._folder / f"{last + 1:06d}.jsonl"
            self._descriptor = _open_to_append(self._path)
        except OSError as error:
            self._reserve.unlink(missing_ok=True)
            raise self._no_room(error) from error

    def append(self, job: Job, outcome: Outcome, fingerprint: str) -> None:
        data, layout = pack(outcome.curves)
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
        if outcome.curves:
            record["curves"] = layout
        with self._lock:
            self.open()
            try:
                self._write(record, data, sync=outcome.seconds > _SYNC_SECONDS)
            except OSError as error:
                self._reserve.unlink(missing_ok=True)
                with contextlib.suppress(OSError):
                    self._write(record, data, sync=True, after_failure=True)
                raise self._no_room(error) from error

    def close(self) -> None:
        with self._lock:
            for descriptor in self._open_files():
                with contextlib.suppress(OSError):
                    os.fsync(descriptor)
                os.close(descriptor)
                self._reserve.unlink(missing_ok=True)
            self._descriptor = None
            self._curves_descriptor = None

    def _open_files(self) -> list[int]:
        return [number for number in (self._curves_descriptor, self._descriptor) if number is not None]

    def _write(self, record: dict[str, Any], curves: bytes, sync: bool, after_failure: bool = False) -> None:
        assert self._descriptor is not None
        if curves:
            if self._curves_descriptor is None:
                self._curves_descriptor = _open_to_append(self._path.with_suffix(".curves"))
            record["curves"]["offset"] = os.lseek(self._curves_descriptor, 0, os.SEEK_END)
            _write_all(self._curves_descriptor, curves)
        # A write that failed may have left half a line.
        _write_all(self._descriptor, b"\n" * after_failure + json.dumps(record).encode() + b"\n")
        # A write outlives our process at once. Only a power cut needs the sync, which instant runs share.
        if sync or time.monotonic() - self._synced > _SYNC_SECONDS:
            for descriptor in self._open_files():
                os.fsync(descriptor)
            self._synced = time.monotonic()

    def _no_room(self, error: OSError) -> InfrastructureError:
        return InfrastructureError(
            f"Cannot record runs in {self._folder}: {error.strerror}. Make room and run again to resume."
        )

"""The layout of a campaign's folder, its lock and its format version. Runs are never deleted."""

import contextlib
import fcntl
import json
import os
import shutil
import socket
import time
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from dfk_core.errors import InfrastructureError, InputError
from dfk_core.files import replacing, write_text
from dfk_core.plain import plain
from flows.store.journal import Journal, read_journal
from flows.store.parts import Part, curves_path, outcomes_in, read_runs
from simulators.protocol import Outcome
from simulators.sources import digest

FORMAT = 2
"""The latest format, which adds curves. A folder without them is written in format 1."""

_CONTENTS = ("runs", "result.json", "report.html", "work", "cache", "models", "plans", "archive", "journal")


def read_json(path: Path) -> Any:
    """The file's content, or None if it is missing or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def _check_format(folder: Path) -> bool:
    """Whether this is a campaign's folder. One from a later release is refused."""
    marker = read_json(folder / "store.json")
    if isinstance(marker, dict) and marker.get("format") not in range(1, FORMAT + 1):
        raise InputError(
            f"{folder} has store format {marker.get('format')}, and this release reads up to {FORMAT}. "
            "Upgrade dfk."
        )
    return (folder / "store.json").is_file()


def read_result(folder: str | Path) -> dict[str, Any]:
    """The latest result in a campaign's folder."""
    folder = Path(folder)
    if not _check_format(folder):
        inner = folder / "results"
        hint = f"Did you mean {inner}?" if _check_format(inner) else "Name the folder that `dfk run` wrote."
        raise InputError(f"{folder} is not a campaign's folder. {hint}")
    result = read_json(folder / "result.json")
    if not isinstance(result, dict):
        raise InputError(
            f"{folder / 'result.json'} is missing or damaged. `dfk run` rebuilds it from the runs."
        )
    return result


def stored_outcomes(folder: Path) -> dict[str, Outcome]:
    """Every run ever finished here, from the Parquet files and from the journal, which back each other up."""
    outcomes: dict[str, Outcome] = {}
    for path in [*sorted(folder.glob("archive/*.parquet")), *sorted(folder.glob("runs/[0-9]*.parquet"))]:
        for name, outcome in outcomes_in(path):
            if outcome.status == "ok" or name not in outcomes:
                outcomes[name] = outcome
    outcomes.update(read_journal(folder / "journal"))
    return outcomes


def is_busy(folder: Path) -> bool:
    """Whether a campaign is running in this folder now."""
    try:
        with (folder / "lock").open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        pass
    return False


class Store:
    """Holds the folder's lock while it is open. `curves` says whether the runs to come may have them."""

    def __init__(self, folder: Path, kind: str = "campaign", curves: bool = False) -> None:
        self.folder = folder
        self._kind = kind
        self._format = FORMAT if curves else 1
        self.journal = Journal(folder / "journal")
        self.notes: list[str] = []
        self._parts: list[str] = []

    def __enter__(self) -> Self:
        folder = self.folder
        contents = (*_CONTENTS, "curves") if self._format > 1 else _CONTENTS
        taken = next((name for name in contents if (folder / name).exists()), None)
        if not _check_format(folder):
            if taken:
                raise InputError(f"{folder} holds a '{taken}' that dfk did not write. Choose another --out.")
            write_text(folder / "store.json", json.dumps({"format": 1, "kind": self._kind}) + "\n")
        if (kind := (self.read("store.json") or {}).get("kind", self._kind)) != self._kind:
            raise InputError(
                f"{folder} holds a {kind}, which a {self._kind} would replace. Choose another --out."
            )
        self._take_lock()
        if (self.read("store.json") or {}).get("format", 1) < self._format:
            self.write("store.json", {"format": self._format, "kind": self._kind})
        for leftover in [*folder.glob("*/.*.partial*"), *folder.glob("archive/curves/.*.partial*")]:
            leftover.unlink()
        for record in folder.glob("cache/*"):  # Prefect does not write these atomically.
            if record.is_file() and read_json(record) is None:
                record.unlink()
        self._present = sorted(path.name for path in folder.glob("runs/[0-9]*.parquet"))
        for name in list(self._present):
            if read_runs(folder / "runs" / name) is None:
                self._retire(name, suffix=".damaged")
                self.notes.append(f"runs/{name} was damaged. It is rebuilt from the journal.")
        return self

    def __exit__(self, *_: object) -> None:
        self.journal.close()
        self._lock.close()

    @cached_property
    def outcomes(self) -> dict[str, Outcome]:
        return stored_outcomes(self.folder)

    @property
    def parts(self) -> list[str]:
        return list(self._present)

    def read(self, name: str) -> Any:
        """A JSON file of the folder, or None."""
        return read_json(self.folder / name)

    def write(self, name: str, content: Mapping[str, Any]) -> None:
        write_text(self.folder / name, json.dumps(plain(content), indent=1) + "\n")

    def keep_copy(self, path: Path) -> Path:
        """Copy a table that people may have filled in, before it is replaced."""
        copy = self.folder / "received" / f"{path.stem}-{digest(path)[:12]}{path.suffix}"
        with replacing(copy) as aside:
            shutil.copyfile(path, aside)
        return copy

    def next_part(self, key: str) -> Path:
        """Claim the table's next file. If an earlier campaign differed from here on, archive that."""
        name = f"{len(self._parts) + 1:06d}-{key}.parquet"
        if name not in self._present and any(other[:6] == name[:6] for other in self._present):
            self.archive_the_rest()
        self._parts.append(name)
        if name not in self._present:
            self._present.append(name)
        return self.folder / "runs" / name

    def archive_the_rest(self) -> None:
        """Leave in runs/ only the files that this campaign has claimed."""
        for name in set(self._present) - set(self._parts):
            self._retire(name)
        for path in self.folder.glob("curves/[0-9]*.parquet"):
            if self._format > 1 and path.name not in self._parts:  # Its part was deleted, or never written.
                (self.folder / "archive" / "curves").mkdir(parents=True, exist_ok=True)
                path.replace(self.folder / "archive" / "curves" / path.name)

    def archive(self, part: Part, key: str) -> None:
        part.write(self.folder / "archive" / f"spare-{key}.parquet")

    def _retire(self, name: str, suffix: str = "") -> None:
        part = self.folder / "runs" / name
        archived = self.folder / "archive" / (name + suffix)
        for source, target in ((curves_path(part), curves_path(archived)), (part, archived)):
            if source.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                source.replace(target)
        self._present.remove(name)

    def _take_lock(self) -> None:
        try:
            self._lock = (self.folder / "lock").open("a+b", buffering=0)
        except OSError as error:
            raise InfrastructureError(f"Cannot write in {self.folder}: {error.strerror}.") from error
        for _ in range(10):  # `dfk status` holds the lock for an instant.
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.05)
            except OSError:
                self.notes.append(f"{self.folder} cannot be locked. Run only one campaign in it at a time.")
                break
        else:
            self._lock.close()
            holder = (self.folder / "lock").read_text(errors="replace")
            raise InfrastructureError(
                f"Another campaign ({holder}) is running in {self.folder}. "
                "Wait for it, or choose another --out."
            )
        with contextlib.suppress(OSError):
            self._lock.truncate(0)
            self._lock.write(f"process {os.getpid()} on {socket.gethostname()}".encode())

"""Everything needed to start a simulator, here or on a worker that shares no disk with us."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

from dfk_core.errors import InputError
from simulators.processes import temporary_folder
from simulators.run_folder import Layout
from simulators.sources import digest
from simulators.spec import SimulatorSpec

SHIPPING_LIMIT = 64 * 2**20  # bytes a file; larger ones must be on a shared disk

Parcel = Mapping[str, tuple[bytes, int]]  # path -> content and permissions


@dataclass(frozen=True)
class Recipe:
    spec: SimulatorSpec
    responses: tuple[str, ...]
    home: Path
    """The campaign file's folder."""
    program: tuple[str, ...] = ()
    """A source and a function for Python; the argument list for a command."""
    sources: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of each file that the simulator is made of, by absolute path."""
    layout: Layout = field(default_factory=dict)
    """The declared files that a program gets in each run's folder."""
    search_path: tuple[Path, ...] = ()
    takes_seed: bool = False
    notes: tuple[str, ...] = ()
    copy: Path | None = None
    """On a worker without the sources: the folder under which their paths are mirrored."""

    @cached_property
    def named_sources(self) -> list[tuple[str, str]]:
        """Names that stay the same when the campaign's folder is moved, with their hashes."""
        names = {path: self._short(path) for path in self.sources}
        counts = Counter(names.values())
        for path, name in names.items():
            if counts[name] > 1 and not Path(path).is_relative_to(self.home):
                # Under one bare name, two files could swap their contents unseen.
                names[path] = os.path.relpath(path, self.home)
        return sorted((names[path], sha) for path, sha in self.sources.items())

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that decides a run's responses, apart from its factor values and seed."""
        spec = self.spec
        settings = spec.model_dump(
            include={"python", "builtin", "constants", "env", "templates", "output", "read"},
            exclude_defaults=True,
        )
        if spec.kind == "manual":
            settings.pop("read", None)
        arguments = [self._short(a) if a in self.sources else a for a in self.program]
        content = [spec.kind, settings, arguments, self.named_sources, sorted(self.responses)]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    def locate(self, path: str | Path) -> Path:
        """Where this machine has a file or folder of the flow's machine."""
        mirrored = self.copy / Path(path).relative_to("/") if self.copy else None
        return mirrored if mirrored and mirrored.exists() else Path(path)

    def pack(self) -> Parcel:
        """The sources to send to workers. A program found on PATH is the worker's own to provide."""
        installed = self.program[0] if self.spec.kind in ("command", "dakota") else None
        paths = [Path(p) for p in self.sources if p != installed or Path(p).is_relative_to(self.home)]
        small = [path for path in paths if path.stat().st_size <= SHIPPING_LIMIT]
        return {str(path): (path.read_bytes(), path.stat().st_mode) for path in small}

    def unpack(self, parcel: Parcel) -> Self:
        """This recipe on a worker: as it is if the same files are here, else pointing at a copy."""
        try:
            if self.home.is_dir() and all(digest(Path(path)) == self.sources[path] for path in parcel):
                return self
        except InputError:
            pass
        copy = temporary_folder()
        (copy / self.home.relative_to("/")).mkdir(parents=True, exist_ok=True)
        for name, (content, mode) in parcel.items():
            path = copy / Path(name).relative_to("/")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            path.chmod(mode)
        return replace(self, copy=copy)

    def _short(self, name: str) -> str:
        path = Path(name)
        inside = path.is_relative_to(self.home) and self.spec.kind != "builtin"
        return str(path.relative_to(self.home)) if inside else path.name

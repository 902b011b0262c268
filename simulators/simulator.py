"""The base of every kind of simulator: the files that it is made of, and its fingerprint."""

import copy
import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

from simulators.processes import temporary_folder
from simulators.protocol import Driver
from simulators.sources import declared_files, digests
from simulators.spec import CommonKeys

SHIPPING_LIMIT = 64 * 2**20  # bytes a file; larger ones must be on a shared disk

PackedFiles = Mapping[str, tuple[bytes, int]]
"""The content and permissions of files, by path."""


class Simulator:
    """A `simulator` block that has been checked, and can be started here or on a worker.

    A new kind is a subclass, listed in `registry.KINDS`. It names its `key` and its `Keys`, refuses in
    `check` what could never run, adds the files that it reads to `sources`, and gives a `driver`.

    Parameters
    ----------
    spec
        The block's keys.
    factors, responses
        The names of the inputs that vary and of the outputs that are wanted.
    home
        The folder from which relative paths start.
    index
        The name of the index along which responses may be curves.

    Attributes
    ----------
    sources : dict
        The SHA-256 of each file that the simulator is made of, by absolute path.
    takes_seed : bool
        Whether the simulator is given each run's seed.
    notes : list of str
        Warnings for the user.
    """

    key: ClassVar[str]
    """The key that chooses this kind."""
    Keys: ClassVar[type[CommonKeys]]
    harmless_keys: ClassVar[frozenset[str]] = frozenset(
        ["replications", "deterministic", "timeout", "retries", "cost", "max_concurrent", "audit", "keep"]
    )
    """Keys that cannot change a run's responses. The fingerprint covers every other one."""
    file_keys: ClassVar[frozenset[str]] = frozenset(["files"])
    """Keys that name files. The fingerprint covers what they name, in place of their spelling."""
    is_run: ClassVar[bool] = True
    """Whether we start the runs, which is not so for a table or for people."""
    is_audited: ClassVar[bool] = True

    def __init__(
        self, spec: Any, factors: Sequence[str], responses: Sequence[str], home: Path, index: str | None
    ) -> None:
        self.spec = spec
        self.factors = tuple(factors)
        self.responses = tuple(responses)
        self.home = home
        self.index = index
        declared = declared_files(home, spec.files)
        self.declared = [(place, path) for place, path in declared if path.is_file()]
        self.empty_folders = [place for place, path in declared if path.is_dir()]
        self.sources = digests({path for _, path in self.declared})
        self.takes_seed = False
        self.notes: list[str] = []
        self.mirror: Path | None = None
        """On a worker that lacks the sources: the folder under which their paths are mirrored."""
        self.check()

    def check(self) -> None:
        """Raise InputError for what could never run, and find the simulator's other sources."""

    def driver(self) -> Driver:
        """A new driver. Each worker thread has one."""
        raise NotImplementedError(f"Nobody starts the runs of a '{self.key}' simulator.")

    @cached_property
    def fingerprint(self) -> str:
        """What the simulator's runs are stored under."""
        return self.full_fingerprint

    def keep_fingerprint_of(self, provenance: Mapping[str, Any]) -> None:
        """Go on under the fingerprint that release 0.1 gave this simulator, if that is what is stored.

        The arrangement is taken to be the one found at the first resumption, and must then stay the same.
        """
        in_full = provenance.get("simulator_in_full", self.full_fingerprint)
        if provenance.get("simulator") == self.content_fingerprint and in_full == self.full_fingerprint:
            self.fingerprint = self.content_fingerprint

    @cached_property
    def full_fingerprint(self) -> str:
        """A hash of all that decides a run's responses, apart from its factor values and seed."""
        arrangement = {name: part for name, part in self.arrangement().items() if part}
        return _hash(self.content_fingerprint, arrangement) if arrangement else self.content_fingerprint

    @cached_property
    def content_fingerprint(self) -> str:
        """The fingerprint without the `arrangement`, which is all that release 0.1 stored runs under."""
        files = sorted(self.hashed_files())
        return _hash(self.key, self.settings(), self.hashed_arguments(), files, sorted(self.responses))

    def settings(self) -> dict[str, Any]:
        """The keys in the fingerprint. Defaults are left out, so that a new key costs no stored runs."""
        left_out = set(self.harmless_keys | self.file_keys)
        settings = self.spec.model_dump(mode="json", exclude=left_out, exclude_defaults=True)
        return settings | ({"index": self.index} if self.index else {})

    def hashed_arguments(self) -> list[str]:
        """What is started, without this machine's paths."""
        return []

    def hashed_files(self) -> list[tuple[str, str]]:
        return [(self.short_name(path), sha) for path, sha in self.sources.items()]

    def arrangement(self) -> dict[str, Any]:
        """What the content leaves open: which namesake is which, where each lies, the order in a mapping."""
        outside = [(place, path) for place, path in self.declared if not path.is_relative_to(self.home)]
        namesakes = [path for path, name in self.distinct_names.items() if name != self.short_name(path)]
        constants = self.spec.constants.items()
        return {
            "places": [(place, self.sources[str(path)]) for place, path in outside if place != path.name],
            "namesakes": sorted((self.distinct_names[path], self.sources[path]) for path in namesakes),
            "mappings": {name: repr(value) for name, value in constants if isinstance(value, list | dict)},
        }

    @property
    def named_sources(self) -> list[tuple[str, str]]:
        """The name and hash of each source, for the record."""
        return sorted((self.distinct_names[path], sha) for path, sha in self.sources.items())

    def short_name(self, path: str) -> str:
        """A source's name that stays the same when the campaign's folder is moved."""
        inside = Path(path).is_relative_to(self.home)
        return str(Path(path).relative_to(self.home)) if inside else Path(path).name

    @cached_property
    def distinct_names(self) -> dict[str, str]:
        """The sources' short names, with enough folders to tell namesakes apart."""
        names = {path: self.short_name(path) for path in self.sources}
        namesakes = defaultdict(list)
        for path, name in names.items():
            namesakes[name].append(Path(path))
        for paths in namesakes.values():
            outside = [path for path in paths if len(paths) > 1 and not path.is_relative_to(self.home)]
            for file in outside:
                common = os.path.commonpath([other.parent for other in outside])
                names[str(file)] = f".../{file.relative_to(common)}"
        return names

    def locate(self, path: str | Path) -> Path:
        """Where this machine has a file or folder of the flow's machine."""
        mirrored = self.mirror / Path(path).relative_to("/") if self.mirror else None
        return mirrored if mirrored and mirrored.exists() else Path(path)

    def shipped_sources(self) -> list[Path]:
        return [Path(path) for path in self.sources]

    def pack(self) -> PackedFiles:
        """The sources to send to workers."""
        small = [path for path in self.shipped_sources() if path.stat().st_size <= SHIPPING_LIMIT]
        return {str(path): (path.read_bytes(), path.stat().st_mode) for path in small}

    def unpack(self, files: PackedFiles) -> Self:
        """This simulator on a worker: as it is if the same files are here, else with a mirror of them."""
        try:
            if self.home.is_dir() and all(Path(path).read_bytes() == files[path][0] for path in files):
                return self
        except OSError:
            pass
        mirrored = copy.copy(self)
        mirror = mirrored.mirror = temporary_folder()
        (mirror / self.home.relative_to("/")).mkdir(parents=True, exist_ok=True)
        for name, (content, mode) in files.items():
            path = mirror / Path(os.path.normpath(name)).relative_to("/")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            path.chmod(mode)
        return mirrored


def _hash(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

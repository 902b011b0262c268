"""The raw files of SPICE simulators, in text or binary, as `ngspice -r` writes them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dfk_core.errors import InputError, suggest
from simulators.spec import ReadSpec

_DATA = re.compile(rb"^(Binary|Values):\r?\n", re.MULTILINE)


def read_spice(path: Path, names: Sequence[str], read: ReadSpec) -> dict[str, Any]:
    """Vectors of the file's last analysis. `out` also finds `v(out)`; a complex one gives its magnitude."""
    content = path.read_bytes()
    vectors: dict[str, Any] = {}
    start = 0
    while marker := _DATA.search(content, start):
        try:
            vectors, start = _analysis(content, start, marker)
        except (ValueError, IndexError, KeyError):
            raise InputError(f"{path} is cut short, or is not a SPICE raw file.") from None
    if not vectors:
        raise InputError(f"{path} holds no analysis.")
    renamed = {new.casefold(): old.casefold() for old, new in (read.columns or {}).items()}
    columns = {}
    for name in names:
        wanted = renamed.get(name.casefold(), name.casefold())
        vector = vectors.get(wanted, vectors.get(f"v({wanted})"))
        if vector is None:
            raise InputError(f"{path} has no vector '{wanted}'. {suggest(wanted, vectors)}")
        columns[name] = vector
    return columns


def _analysis(content: bytes, start: int, marker: re.Match[bytes]) -> tuple[dict[str, Any], int]:
    """One analysis's vectors by name, and where the next analysis starts."""
    head, _, variables = content[start : marker.start()].decode("latin-1").rpartition("\nVariables:")
    fields = {key: value.strip() for key, _, value in (line.partition(":") for line in head.splitlines())}
    names = [line.split()[1].casefold() for line in variables.strip().splitlines()]
    points = int(fields["No. Points"])
    parts = 2 if "complex" in fields["Flags"] else 1
    if marker[1] == b"Binary":
        numbers = np.frombuffer(content, "<f8", points * len(names) * parts, marker.end())
        end = marker.end() + numbers.nbytes
    else:
        end = content.find(b"Title:", marker.end()) % (len(content) + 1)
        words = content[marker.end() : end].replace(b",", b" ").split()
        numbers = np.array(words, dtype=float).reshape(points, -1)[
            :, 1:
        ]  # Each point starts with its number.
    table = numbers.reshape(points, len(names), parts)
    vectors = {
        name: np.hypot(*table[:, i].T) if parts == 2 and i else table[:, i, 0] for i, name in enumerate(names)
    }
    return vectors, end

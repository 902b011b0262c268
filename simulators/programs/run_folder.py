"""Where a program's files go in each run's folder.

A run gets copies, never links to the originals, so neither we nor the program can write to a user's input.
"""

import os
import re
import shutil
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath

from dfk_core.errors import InputError
from simulators.sources import absolute

Layout = Mapping[str, Path]
"""The original of each file in a run's folder, by its name there."""

LARGE_FILE = 2**20  # bytes; a larger copy is removed after its run, unless the program changed it
_FILE_NAME = re.compile(r"[\w./+-]*\.[A-Za-z]\w*")


def lay_out(places: Iterable[tuple[str, Path]], written: Collection[str]) -> dict[str, Path]:
    """The layout, unless two files need one name. `written` has the names of files that a run makes."""
    layout: dict[str, Path] = {}
    for name, path in places:
        if layout.setdefault(name, path) != path:
            raise _collision(name, layout[name], path)
    users = {name: f"the run's own {name}" for name in written} | layout
    for name, user in users.items():
        for folder in map(str, PurePosixPath(name).parents):
            if folder in users:
                raise _collision(folder, users[folder], user)
    return layout


def shortcuts(places: Iterable[str], taken: Iterable[str]) -> tuple[dict[str, str], list[str]]:
    """Bare names at the top of a run's folder for places deeper down, and the names that are ambiguous."""
    top = {PurePosixPath(name).parts[0] for name in taken}
    by_name = defaultdict(set)
    for place in places:
        by_name[PurePosixPath(place).name].add(place)
    free = {name: found for name, found in by_name.items() if name not in top}
    unique = {name: min(found) for name, found in free.items() if len(found) == 1}
    return unique, sorted(free.keys() - unique.keys())


def mentioned_files(path: Path) -> set[Path]:
    """The files in or under an input file's folder that its text names, as an include line does."""
    found = {path}
    waiting = [path]
    while waiting:
        for other in _mentioned_in(waiting.pop()):
            if other not in found and other.is_relative_to(path.parent):
                found.add(other)
                waiting.append(other)
    return found - {path}


def _mentioned_in(path: Path) -> Iterator[Path]:
    with path.open("rb") as file:
        words = set(file.read(LARGE_FILE).decode(errors="replace").split())
    for name in {name for word in words if len(word) < 1000 for name in _FILE_NAME.findall(word)}:
        if os.path.isfile(other := absolute(path.parent, name)) and os.access(other, os.R_OK):  # noqa: PTH113
            yield other


def copy_in(original: Path, target: Path) -> None:
    """Copy a file with its permissions and time, by which `remove_large_copy` knows it to be unchanged."""
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy2(original, target)


def remove_large_copy(original: Path, target: Path) -> None:
    """Free the space of a large copy that the program left as it was."""
    try:
        theirs = original.stat()
        ours = target.stat()
    except OSError:
        return
    is_unchanged = (ours.st_size, ours.st_mtime_ns) == (theirs.st_size, theirs.st_mtime_ns)
    # The program may have put a link to the original's folder in the place of the copy's.
    if ours.st_size > LARGE_FILE and is_unchanged and not os.path.samestat(ours, theirs):
        target.unlink()


def _collision(name: str, first: Path | str, second: Path | str) -> InputError:
    return InputError(
        f"simulator.files: {first} and {second} would both need the name '{name}' in a run's folder. "
        "Name a folder that holds them both, or rename one."
    )

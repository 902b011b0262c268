"""Where a simulator's declared files go in each run's folder.

A run gets copies, never links to the originals, so neither we nor the program can write to a user's input.
"""

import glob
import os
import shutil
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

from dfk_core.errors import InputError
from simulators.sources import absolute, declared_files

Layout = Mapping[str, Path]
"""The original of each file in a run's folder, by its name there."""

LARGE_FILE = 2**20  # bytes; a larger copy is removed after its run, unless the program changed it


def lay_out(home: Path, patterns: Iterable[str]) -> Layout:
    """Give each declared file its name in a run's folder, and refuse two files for one name.

    A file inside `home`, the campaign's folder, keeps its path. One outside it keeps its path from the file,
    folder or first wildcard that was named: `../meshes` gives `meshes/fine/mesh.dat`.
    """
    layout: dict[str, Path] = {}
    for pattern in patterns:
        base = _base(home, pattern)
        for path in declared_files(home, [pattern]):
            name = str(path.relative_to(home if path.is_relative_to(home) else base))
            if layout.setdefault(name, path) != path:
                raise _collision(name, layout[name], path)
    for name, path in layout.items():
        for folder in map(str, PurePosixPath(name).parents):
            if folder in layout:
                raise _collision(folder, layout[folder], path)
    return layout


def shortcuts(home: Path, layout: Layout, reserved: Iterable[str]) -> dict[str, str]:
    """Bare names under which a program also finds the files from outside `home`, where they are unique."""
    taken = {PurePosixPath(name).parts[0] for name in (*layout, *reserved)}
    outside = {name: path for name, path in layout.items() if not path.is_relative_to(home)}
    counts = Counter(path.name for path in outside.values())
    return {p.name: name for name, p in outside.items() if counts[p.name] == 1 and p.name not in taken}


def copy_in(original: Path, target: Path) -> None:
    """Copy a file with its permissions and time, by which `remove_large_copy` knows it to be unchanged."""
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy2(original, target)


def remove_large_copy(original: Path, target: Path) -> None:
    """Free the space of a large copy that the program left as it was."""
    try:
        theirs, ours = original.stat(), target.stat()
    except FileNotFoundError:
        return
    if ours.st_size > LARGE_FILE and (ours.st_size, ours.st_mtime_ns) == (theirs.st_size, theirs.st_mtime_ns):
        target.unlink()


def _base(home: Path, pattern: str) -> Path:
    """The folder that holds what a pattern names, or the last one before its first wildcard."""
    path = absolute(home, pattern)
    if path.exists():
        return path.parent
    fixed = Path(os.path.normpath(pattern))
    while glob.has_magic(str(fixed)):
        fixed = fixed.parent
    return absolute(home, str(fixed))


def _collision(name: str, first: Path, second: Path) -> InputError:
    return InputError(
        f"simulator.files: {first} and {second} would both need the name '{name}' in a run's folder. "
        "Name a folder that holds them both, or rename one."
    )

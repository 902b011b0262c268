"""Finding the files that a simulator is made of, so that no edit to one goes unseen."""

import ast
import glob
import hashlib
import os
import site
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path

from dfk_core.errors import InputError

MAX_FILES = 10_000


@cache
def library_folders() -> tuple[str, ...]:
    """Where the standard library and installed packages live."""
    folders = {sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")}
    folders |= {*site.getsitepackages(), site.getusersitepackages()}
    return tuple(sorted(os.path.realpath(folder) + os.sep for folder in folders))


def is_library(path: Path) -> bool:
    return (os.path.realpath(path) + os.sep).startswith(library_folders())


def digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def digests(paths: Iterable[Path]) -> dict[str, str]:
    return {str(path): digest(path) for path in paths}


def absolute(home: Path, name: str) -> Path:
    """Like `resolve`, but links stay links: a virtual environment's Python must not be followed."""
    return Path(os.path.normpath(home / Path(name).expanduser()))


def declared_files(home: Path, patterns: Iterable[str]) -> list[Path]:
    """The files that names, folders and wildcards stand for. Campaign folders are passed over."""
    files: list[Path] = []
    for pattern in patterns:
        exact = absolute(home, pattern)
        names = [pattern] if exact.exists() else glob.glob(pattern, root_dir=home, recursive=True)  # noqa: PTH207
        if not names:
            raise InputError(f"simulator.files: nothing matches '{pattern}' in {home}.")
        for name in names:
            files.extend(_files_in(absolute(home, name)))
            if len(files) > MAX_FILES:
                raise InputError(f"simulator.files: more than {MAX_FILES:,} files. Name fewer.")
    return sorted(set(files))


def _files_in(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    elif path.is_dir() and path.name not in ("__pycache__", ".git") and not (path / "store.json").exists():
        for child in path.iterdir():
            yield from _files_in(child)


def with_imports(scripts: Iterable[Path], search_path: Sequence[Path]) -> set[Path]:
    """Python files and the user's own modules that they import, even inside a function."""
    roots = [root for root in search_path if not is_library(root)]
    found: set[Path] = set()
    waiting = list(scripts)
    while waiting:
        script = waiting.pop()
        if script not in found:
            found.add(script)
            waiting.extend(_imported_by(script, roots) if script.suffix == ".py" else ())
    return found


def _imported_by(script: Path, roots: Sequence[Path]) -> Iterator[Path]:
    try:
        tree = ast.parse(script.read_bytes())
    except (SyntaxError, ValueError, OSError):
        return  # Importing it will say what is wrong.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names, bases = [alias.name for alias in node.names], roots
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module or ''}.{alias.name}".strip(".") for alias in node.names]
            bases = script.parents[node.level - 1 : node.level] if node.level else roots
        else:
            continue
        for base in bases:
            for name in names:
                path = base
                for part in name.split("."):
                    path /= part
                    yield from (f for f in (path.with_suffix(".py"), path / "__init__.py") if f.is_file())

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

from dfk_core.errors import InputError, suggest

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


def existing(home: Path, name: str, key: str) -> Path:
    """The file or folder that the campaign's `key` names."""
    path = absolute(home, name)
    if not path.exists():
        beside = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"{key}: there is no {path}. {suggest(path.name, beside) if beside else ''}".strip())
    return path


def matches(home: Path, pattern: str) -> list[Path]:
    """The files and folders that a name or a wildcard stands for."""
    if absolute(home, pattern).exists():
        return [absolute(home, pattern)]
    names = glob.glob(pattern, root_dir=home, recursive=True)  # noqa: PTH207
    if not names:
        raise InputError(f"simulator.files: nothing matches '{pattern}' in {home}.")
    return sorted(absolute(home, name) for name in names)


def declared_files(home: Path, patterns: Iterable[str]) -> list[tuple[str, Path]]:
    """The files and empty folders that `patterns` stand for, each after its place in a run's folder.

    A file inside `home`, the campaign's folder, keeps its path. One outside it keeps its path from the file,
    folder or first wildcard that was named: `../meshes` gives `meshes/fine/mesh.dat`. Folders of results
    are passed over.
    """
    files: set[tuple[str, Path]] = set()
    for pattern in patterns:
        for match in matches(home, pattern):
            for path in _files_in(match):
                files.add((place(home, pattern, path), path))
                if len(files) > MAX_FILES:
                    raise InputError(f"simulator.files: more than {MAX_FILES:,} files. Name fewer.")
    return sorted(files)


def place(home: Path, pattern: str, path: Path) -> str:
    """Where a file or folder that `pattern` declares lies in a run's folder."""
    if path.is_relative_to(home):
        return str(path.relative_to(home))
    if absolute(home, pattern).exists():
        return str(path.relative_to(absolute(home, pattern).parent))
    fixed = Path(os.path.normpath(pattern))
    while glob.has_magic(str(fixed)):
        fixed = fixed.parent
    return str(path.relative_to(absolute(home, str(fixed))))


def _files_in(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    elif path.is_dir() and not _is_passed_over(path):
        children = list(path.iterdir())
        if not children:
            yield path
        for child in children:
            if not _leads_back(child):
                yield from _files_in(child)


def _is_passed_over(folder: Path) -> bool:
    return folder.name in ("__pycache__", ".git") or (folder / "store.json").exists()


def _leads_back(path: Path) -> bool:
    """Whether this is a link to a folder that it lies in, which could be followed for ever."""
    if not (path.is_symlink() and path.is_dir()):
        return False
    return any(path.samefile(parent) for parent in (*path.parents, *path.parent.resolve().parents))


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
        for name in names:
            yield from module_files(name, bases)


def module_files(name: str, roots: Iterable[Path]) -> Iterator[Path]:
    """The files that importing a dotted name may load from these folders."""
    for root in roots:
        path = root
        for part in filter(None, name.split(".")):
            path /= part
            yield from (file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file())

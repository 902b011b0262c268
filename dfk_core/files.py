"""Writing a file so that a crash or a full disk leaves either the old one or the new one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dfk_core.errors import InfrastructureError, InputError


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a path beside `path` to write to; then sync it and rename it into place."""
    path = Path(path)
    # The leading dot hides a half-written file from readers of Parquet folders.
    aside = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield aside
            _sync(aside)
            aside.replace(path)
        finally:
            aside.unlink(missing_ok=True)
        _sync(path.parent)
    except (PermissionError, IsADirectoryError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    except OSError as error:
        raise InfrastructureError(f"Cannot write {path}: {error.strerror or error}.") from error


def check_output(path: Path, *taken: Path | None) -> None:
    """Refuse, before the work, to write over a folder or over one of the files `taken`."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name.")
    for other in filter(None, taken):
        if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
            raise InputError(f"Writing {path} would overwrite an input or another output. Give another name.")


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as aside:
        aside.write_text(text, encoding="utf-8")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

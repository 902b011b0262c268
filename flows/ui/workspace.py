"""What the pages share: the folder that may be read, the uploads, what was entered, and the workers."""

import asyncio
import filecmp
import itertools
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from dfk_core.errors import InputError
from dfk_core.plain import printable
from flows.ui.answers import Answer
from flows.ui.options import Options
from flows.ui.workers import Workers
from simulators.processes import temporary_folder

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".prn", ".gslib", ".xlsx", ".parquet")
# A home folder may hold millions of files. What is not listed can still be typed.
_MOST_FOLDERS = 2000
_MOST_LISTED = 1000
_LONGEST_NAME = 200


class Workspace:
    """Files go by the names that the command would be given in `root`: relative paths, or uploads' names."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.workers = Workers()
        self.memory: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        """What was last entered on each page, for when the browser loads it again."""
        self._scratch = temporary_folder()
        self._uploads: dict[Path, Path] = {}
        self._last_upload: dict[str, Path] = {}
        self._stages: dict[tuple[Path, ...], Path] = {}

    def new_folder(self) -> Path:
        """An empty private folder, which is removed when the workbench stops."""
        return Path(tempfile.mkdtemp(dir=self._scratch))

    def tables(self) -> list[str]:
        found = (
            folder / name
            for folder, names in self._walk()
            if "store.json" not in names
            for name in sorted(names)
            if name.lower().endswith(_TABLE_SUFFIXES) and not name.startswith(".")
        )
        return [*map(str, self._uploads), *self._listed(found)]

    def campaigns(self) -> list[str]:
        return self._listed(folder for folder, names in self._walk() if "store.json" in names)

    def _is_upload(self, name: Path) -> bool:
        return name in self._uploads

    def add_upload(self, file: Path, name: str, field: str) -> str:
        """Take a file that was dropped on `field`, and return the name by which it goes.

        That is its own name, with a number added if another file has it. A file that is dropped again on
        the same field replaces its earlier version.
        """
        given = Path(Path(printable(name)[-_LONGEST_NAME:]).name.strip(". ") or "upload")
        numbered = (given.with_stem(f"{given.stem}-{number}") for number in itertools.count(2))
        in_use = [last for other, last in self._last_upload.items() if other != field]
        for candidate in itertools.chain([given], numbered):
            known = self._uploads.get(candidate, self.root / candidate)
            if not os.path.lexists(known) or (self._is_upload(candidate) and candidate not in in_use):
                self._uploads[candidate] = file
                break
            if (self._is_upload(candidate) or self._holds(known)) and filecmp.cmp(known, file, shallow=False):
                break
        self._last_upload[field] = candidate
        return str(candidate)

    async def ask(
        self, work: Callable[[], Answer], options: Options, on_progress: Callable[[float], None]
    ) -> Answer:
        """Have a worker do `work`, if the files among its `options` may be read."""
        names = [value for value in options.values() if isinstance(value, Path)]
        folder = await asyncio.to_thread(self._folder_for, names)
        answer: Answer = await self.workers.run(work, folder, on_progress)
        return answer

    def _folder_for(self, names: Iterable[Path]) -> Path:
        """A working folder in which these files have these names. Files outside the root are refused."""
        real = {name: self._uploads.get(name) or self.checked(name) for name in names}
        if not any(map(self._is_upload, real)):
            return self.root
        key = (*real, *real.values())
        if key not in self._stages:
            stage = self.new_folder()
            for name, file in real.items():
                (stage / name).parent.mkdir(parents=True, exist_ok=True)
                (stage / name).symlink_to(file)
            self._stages[key] = stage
        return self._stages[key]

    def checked(self, name: Path) -> Path:
        """The path of a file or a folder in the root, unless it leads outside."""
        if name.is_absolute() or ".." in name.parts:
            raise InputError(f"The workbench reads only in {self.root}. Give {name} as a path within that.")
        path = self.root / name
        require_inside(name, self.root)
        if path.is_dir():
            # A campaign's work/ may be vast, so its logs are checked one by one as they are read.
            for folder, folders, files in os.walk(path):
                entries = [Path(folder, entry) for entry in (*folders, *files)]
                for link in filter(Path.is_symlink, entries):
                    require_inside(link.relative_to(self.root), self.root)
                folders[:] = [entry for entry in folders if entry != "work" or "store.json" not in files]
        return path

    def _holds(self, path: Path) -> bool:
        return Path(os.path.realpath(path)).is_relative_to(self.root)

    def _walk(self) -> Iterator[tuple[Path, list[str]]]:
        """The folders with their files, but not hidden ones, nor the insides of a campaign's."""
        for folder, folders, names in itertools.islice(os.walk(self.root), _MOST_FOLDERS):
            is_closed = "store.json" in names or "pyvenv.cfg" in names
            folders[:] = [] if is_closed else sorted(name for name in folders if not name.startswith("."))
            yield Path(folder), names

    def _listed(self, paths: Iterable[Path]) -> list[str]:
        names = (str(path.relative_to(self.root)) for path in paths if self._holds(path))
        return list(itertools.islice((name for name in names if name == printable(name)), _MOST_LISTED))


def require_inside(name: Path, root: Path) -> None:
    """Refuse a path, given from `root`, that leads out of it, as a link may."""
    if not Path(os.path.realpath(root / name)).is_relative_to(root):
        raise InputError(f"{name} leads outside {root}, the only folder that the workbench reads.")

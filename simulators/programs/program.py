"""The base of the kinds that are an external program: its keys, its checks and the files of its runs."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from dfk_core.errors import InputError
from simulators.programs.outputs import OutputSpec, inside_run_folder
from simulators.programs.run_folder import lay_out, mentioned_files, shortcuts
from simulators.programs.templates import read_template, used_names
from simulators.simulator import Simulator
from simulators.sources import absolute, digests, existing, with_imports
from simulators.spec import CommonKeys, as_list

LOGS = ("stdout.log", "stderr.log")
# Code finds its own parts from where it lies, so it is run there.
_CODE_SUFFIXES = frozenset(
    ".py .pyc .pyz .sh .bash .csh .zsh .pl .rb .r .jl "  # noqa: SIM905
    ".m .js .mjs .ts .jar .dll .exe .lua .tcl .awk .php".split()
)
_INTERPRETERS = re.compile(
    r"(python|pypy|perl|ruby|node|julia|Rscript|octave|lua|tclsh|(ba|da|k|z|t?c)?sh)[\d.]*"
)


def _split(value: Any) -> Any:
    return shlex.split(value) if isinstance(value, str) else value


CommandLine = Annotated[
    list[str], Field(min_length=1), BeforeValidator(_split, json_schema_input_type=list[str] | str)
]


class ProgramKeys(CommonKeys):
    templates: dict[str, str] = Field(default={})
    """Input files to write in each run's folder: name there -> template."""
    output: OutputSpec = OutputSpec()

    @field_validator("output", mode="before", json_schema_input_type=OutputSpec | str)
    @classmethod
    def _file_alone(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value

    @field_validator("templates", mode="before", json_schema_input_type=dict[str, str] | list[str] | str)
    @classmethod
    def _named_after_template(cls, value: Any) -> Any:
        paths = as_list(value)
        if not isinstance(paths, list):
            return value
        named = {re.sub(r"^.*/|\.(template|tmpl|tpl)$", "", str(path)): path for path in paths}
        if len(named) < len(set(map(str, paths))):
            raise ValueError("two templates have the same name. Give each its place, as NAME: TEMPLATE")
        return named

    @field_validator("templates")
    @classmethod
    def _inside(cls, templates: dict[str, str]) -> dict[str, str]:
        return {inside_run_folder(name): template for name, template in templates.items()}


class ProgramSimulator(Simulator):
    """A program that is started for each run, in a folder of its own.

    Attributes
    ----------
    command_line : list of str
        The program and its arguments, with the paths of the user's files made absolute.
    copies : dict
        The original of each file that is copied into a run's folder, by its name there.
    copied_arguments : dict
        The name in a run's folder that takes an argument's place, by the argument's position.
    shortcuts : dict
        Links to make at the top of a run's folder, each to a copy deeper down.
    used : set of str
        The factors and constants that an argument, template or variable asks for.
    """

    run_folder_is_on_path = False

    def check(self) -> None:
        program, *arguments = getattr(self.spec, self.key)
        self._check_placeholders(arguments)
        self._written = {os.path.normpath(name) for name in (*self.spec.templates, *self.own_files())}
        declared = lay_out(self.declared, self._written)
        self.copies = {name: path for name, path in declared.items() if self._is_copied(name, path)}
        lay_out(self.declared, [f"{folder}/*" for folder in self.empty_folders])
        self.empty_folders = [folder for folder in self.empty_folders if folder not in self._written]
        taken = [*declared, *self._written, *self.empty_folders]
        self.shortcuts, self.ambiguous = shortcuts(self.places_to_shorten(), taken)
        self.command_line = [self._find_program(program), *map(self._resolve, arguments)]
        self._add_named_files()
        self._copy_named_files(arguments)

    def own_files(self) -> list[str]:
        """The files that each run makes in its folder, apart from the templates."""
        return [*LOGS, *filter(None, [self.spec.output.file])]

    def places_to_shorten(self) -> Iterable[str]:
        """The places in a run's folder that the program also finds under their bare names."""
        return [name for name, path in self.copies.items() if not path.is_relative_to(self.home)]

    def hashed_arguments(self) -> list[str]:
        return [self.short_name(word) if word in self.sources else word for word in self.command_line]

    def arrangement(self) -> dict[str, Any]:
        named = [word for word in self.command_line if word in self.sources]
        namesakes = [self.distinct_names[w] for w in named if self.distinct_names[w] != self.short_name(w)]
        return super().arrangement() | {"arguments": namesakes}

    def keep_fingerprint_of(self, provenance: Mapping[str, Any]) -> None:
        """Release 0.1 put files from outside under their bare names, so its runs mixed up namesakes."""
        names = [self.short_name(str(path)) for path in {path for _, path in self.declared}]
        if len(set(names)) == len(names):
            super().keep_fingerprint_of(provenance)

    def shipped_sources(self) -> list[Path]:
        """A program found on PATH is the worker's own to provide."""
        program = Path(self.command_line[0])
        is_installed = "/" not in getattr(self.spec, self.key)[0] and not program.is_relative_to(self.home)
        paths = {*super().shipped_sources(), *self.copies.values()}
        return sorted(paths - {program} if is_installed else paths)

    def _check_placeholders(self, arguments: list[str]) -> None:
        names = [*self.factors, *self.spec.constants, "seed", "run_id"]
        text = "\n".join([*arguments, *self.spec.env.values()])
        self.used = used_names(text, names, f"simulator.{self.key}")
        for name in self.spec.templates.values():
            template = existing(self.home, name, "simulator.templates")
            if not template.is_file():
                raise InputError(f"simulator.templates: {template} is a folder. Name each file.")
            self.used |= used_names(read_template(template), names, str(template))
            self.sources |= digests([template])
        self.takes_seed = "seed" in self.used

    def _is_copied(self, name: str, path: Path) -> bool:
        """What a run makes takes the place of a declared file, but an output file may be an input too."""
        is_output = name == os.path.normpath(self.spec.output.file or "") and name not in self.spec.templates
        is_named_alone = any(absolute(self.home, pattern) == path for pattern in self.spec.files)
        return name not in self._written or (is_output and is_named_alone)

    def _find_program(self, name: str) -> str:
        key = f"simulator.{self.key}"
        in_run_folder = os.path.normpath(name)
        is_beside = absolute(self.home, name).is_file()
        if in_run_folder in self._written:
            return name
        # The environment that dfk is installed in comes last, for `python` where none is on PATH.
        folders = [self.spec.env.get("PATH", os.environ.get("PATH", "")), str(Path(sys.executable).parent)]
        first, slash, rest = in_run_folder.partition("/")
        copy = None if is_beside else self.copies.get(self.shortcuts.get(first, first) + slash + rest)
        is_searched_for = "/" not in name and not is_beside and not (copy and self.run_folder_is_on_path)
        if is_searched_for and (found := shutil.which(name, path=os.pathsep.join(folders))):
            return str(absolute(Path.cwd(), found))
        if is_searched_for and not copy:
            raise InputError(f"{key}: there is no program '{name}' on PATH or in {self.home}.")
        path = copy or existing(self.home, name, key)
        if not path.is_file() or not os.access(path, os.X_OK):
            raise InputError(
                f"{key}: {path} is not executable. Run chmod +x on it, or name its interpreter first."
            )
        return f"./{in_run_folder}" if copy else str(path)

    def _resolve(self, argument: str) -> str:
        """Runs start in their own folder, so an argument that names a file of the user's is made absolute."""
        path = os.path.normpath(self.home / argument)
        is_users = os.path.normpath(argument) not in self._written and os.path.isfile(path)  # noqa: PTH113
        return path if is_users else argument

    def _add_named_files(self) -> None:
        named = [Path(word) for word in self.command_line if word.startswith("/") and os.path.isfile(word)]  # noqa: PTH113
        named = [path for path in named if path.suffix != ".log"]  # Programs write to those.
        self.sources |= digests(with_imports(named, [path.parent for path in named if path.suffix == ".py"]))

    def _copy_named_files(self, arguments: list[str]) -> None:
        """Give the program a copy of each data file whose path we have made absolute."""
        self.copied_arguments: dict[int, str] = {}
        expects_script = (
            bool(_INTERPRETERS.fullmatch(Path(self.command_line[0]).name)) and "-c" not in arguments
        )
        for position, (written, resolved) in enumerate(zip(arguments, self.command_line[1:], strict=True), 1):
            if written.startswith("/") or not resolved.startswith("/"):
                expects_script &= written.startswith("-") and written != "-m"
                continue
            path = Path(resolved)
            if not expects_script and not _is_code(path):
                self.copied_arguments[position] = self._copy(path)
            expects_script = False
            if resolved not in self.sources:
                self.notes.append(
                    f"{written} is taken to be a log, so each run gets a copy and a change to it is ignored. "
                    "If the program reads it, list it under simulator.files."
                )

    def _copy(self, path: Path) -> str:
        """Add a file, and those that it names, to the copies. Returns its name in a run's folder."""
        if declared := [name for name, original in self.copies.items() if original == path]:
            folder = Path(declared[0]).parent
        elif path.is_relative_to(self.home):
            folder = path.parent.relative_to(self.home)
        else:
            folder = Path(f".outside-{len(self.copied_arguments) + 1}")
        taken = {*self._written, *self.shortcuts}
        if self.copies.get(name := str(folder / path.name), path) != path or Path(name).parts[0] in taken:
            folder = Path(f".argument-{len(self.copied_arguments) + 1}")
        for file in (path, *mentioned_files(path)):
            name = str(folder / file.relative_to(path.parent))
            if name not in taken and Path(name).parts[0] not in taken:
                self.copies.setdefault(name, file)
        lay_out(self.copies.items(), self._written)
        return str(folder / path.name)


def _is_code(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() in _CODE_SUFFIXES or file.read(4).startswith((b"#!", b"\x7fELF"))

"""`python`: a function in a file or module, or one that is given itself, as from a notebook."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from dfk_core.errors import InputError
from simulators.hosted import HostedKeys, HostedSimulator
from simulators.sources import absolute, digests, existing, is_library, with_imports


def _name_or_function(value: Any) -> Any:
    if not isinstance(value, str) and not callable(value):
        raise ValueError("write FILE.py:FUNCTION or MODULE:FUNCTION")
    return value


def _label(value: str | Callable[..., Any]) -> str:
    return value if isinstance(value, str) else f"<function {_name(value)}>"


def _name(function: Callable[..., Any]) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


Function = Annotated[
    str | Callable[..., Any],
    PlainValidator(_name_or_function, json_schema_input_type=str),
    PlainSerializer(_label, return_type=str, when_used="json"),
]


class PythonKeys(HostedKeys):
    python: Function | None = None
    """FILE.py:FUNCTION or MODULE:FUNCTION."""

    @property
    def is_live(self) -> bool:
        """Whether `python` is the function itself, which JSON cannot hold."""
        return callable(self.python)


class PythonSimulator(HostedSimulator):
    key = "python"
    Keys = PythonKeys
    watches_state = True

    def check(self) -> None:
        self._pickle: bytes | None = None
        if self.spec.is_live:
            self._check_live(self.spec.python)
        else:
            self._check_named(self.spec.python)

    def model(self) -> dict[str, Any]:
        if self._pickle:
            return {"pickle": self._pickle}
        source = str(self.locate(self._source)) if self._source.endswith(".py") else self._source
        return {"target": (source, self._function)}

    def hashed_arguments(self) -> list[str]:
        source = self.short_name(self._source) if self._source in self.sources else self._source
        return [source, self._function]

    @property
    def named_sources(self) -> list[tuple[str, str]]:
        live = [(self.spec.python, self._source)] if self._pickle else []
        return [*live, *super().named_sources]

    def _check_named(self, target: str) -> None:
        self._source, _, self._function = target.rpartition(":")
        if not self._source or not self._function.isidentifier():
            raise InputError(f"simulator.python: write FILE.py:FUNCTION or MODULE:FUNCTION, not '{target}'.")
        self.search_path = (self.home,)
        if self._source.endswith(".py"):
            self._source = str(existing(self.home, self._source, "simulator.python"))
            self.search_path = (Path(self._source).parent, self.home)
        loaded = self.try_loading(target)
        self.check_signature(self._function, loaded)
        self._add_modules(loaded, package=self._source.partition(".")[0])

    def _check_live(self, function: Callable[..., Any]) -> None:
        from simulators.live import freeze

        path = [absolute(Path.cwd(), entry) for entry in sys.path if isinstance(entry, str)]
        self.search_path = tuple(dict.fromkeys(folder for folder in path if not is_library(folder)))
        frozen = freeze(function, self.search_path)
        self._pickle = frozen.pickle
        self._source = frozen.digest
        self._function = _name(function)
        self.notes.extend(frozen.notes)
        # Workers get the frozen function, and must not get the live one with the keys.
        self.spec = self.spec.model_copy(update={"python": _label(function)})
        loaded = self.try_loading(self.spec.python)
        self.check_signature(self._function, loaded)
        self._add_modules(loaded, package=None, more=frozen.files)

    def _add_modules(self, loaded: dict[str, Any], package: str | None, more: tuple[Path, ...] = ()) -> None:
        """Count the user's own modules as sources. So is an installed `package` that the model is in."""
        own = set(more)
        for name, file in loaded["modules"].items():
            module = absolute(self.home, file)
            if module.is_file() and (name.partition(".")[0] == package or not is_library(module)):
                own.add(module)
        path = [absolute(self.home, entry) for entry in loaded["path"]]
        own = with_imports(own, path)
        roots = [root for root in path if not is_library(root) and any(f.is_relative_to(root) for f in own)]
        self.search_path = tuple(dict.fromkeys([*self.search_path, *roots]))
        self.sources |= digests(own)

"""The host's loop. Requests are pickles and replies are JSON lines, on two pipes.

Standard output and standard error belong to the model.
"""

import importlib
import inspect
import json
import os
import pickle
import sys
import traceback
from collections.abc import Callable
from importlib import machinery, util
from types import CodeType, ModuleType
from typing import Any, ClassVar

from .answers import encode_answer
from .state import ModelState, is_library, own_modules


class FromSource(machinery.SourceFileLoader):
    """Ignores cached bytecode, which misses an edit that keeps a file's size and second."""

    watcher: ClassVar[ModelState | None] = None
    """Once the model is loaded, this is told of each further module."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        if self.watcher:
            self.watcher.add_module(module)

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class Host:
    """Holds one model. Each public method answers the request of its name."""

    def __init__(self) -> None:
        self._preloaded = set(sys.modules)

    def start(self, setup: dict[str, Any]) -> dict[str, Any]:
        """Load the model, and describe its signature and the modules that it brought in."""
        self._setup = setup
        _import_from_source(setup["path"], setup["libraries"])
        self._load()
        parameters = inspect.signature(self._function).parameters.values()
        named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        modules = {name: module for name, module in sys.modules.copy().items() if name not in self._preloaded}
        files = {name: getattr(module, "__dict__", {}).get("__file__") for name, module in modules.items()}
        return {
            "accepted": [p.name for p in named],
            "required": [p.name for p in named if p.default is p.empty],
            "any_keyword": any(p.kind is p.VAR_KEYWORD for p in parameters),
            "modules": {name: file for name, file in files.items() if isinstance(file, str)},
            "path": sys.path,
        }

    def reload(self) -> None:
        """Load the user's own modules again. Libraries stay loaded, which is what makes this cheap."""
        for name in own_modules(self._setup["libraries"], self._preloaded):
            del sys.modules[name]
        self._load()

    def call(self, arguments: str, seed: int, watch: bool) -> dict[str, Any]:
        """Run the model. With `watch`, also name a variable that the run has left changed."""
        setup = self._setup
        self._state.seed_generators(seed)
        # Unpacked anew for each run, in case the model changes a list that it was given.
        constants = pickle.loads(setup["constants"])
        try:
            answer = self._function(**constants, **json.loads(arguments))
            reply = {"answer": encode_answer(answer, setup["responses"], setup["index"])}
        except BaseException as error:
            reply = _report(error)
        return reply | {"changed": self._state.changed() if watch else None}

    def _load(self) -> None:
        setup = self._setup
        FromSource.watcher = None
        self._function = pickle.loads(setup["pickle"]) if "pickle" in setup else _import(*setup["target"])
        modules = own_modules(setup["libraries"], self._preloaded)
        self._state = ModelState(self._function, modules)
        FromSource.watcher = self._state


def _import_from_source(path: list[str], libraries: tuple[str, ...]) -> None:
    finder = machinery.FileFinder.path_hook(
        (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
        (FromSource, machinery.SOURCE_SUFFIXES),
        (machinery.SourcelessFileLoader, machinery.BYTECODE_SUFFIXES),
    )

    def own_code(folder: str) -> Any:
        if is_library(folder, libraries):
            raise ImportError("left to the standard finder")
        return finder(folder)

    sys.path_hooks.insert(0, own_code)
    sys.path_importer_cache.clear()
    sys.path[:0] = path


def _import(source: str, name: str) -> Callable[..., Any]:
    sys.argv = [source]
    if not source.endswith(".py"):
        return getattr(importlib.import_module(source), name)
    stem = source.rpartition(os.sep)[2].removesuffix(".py")
    stem = "dfk_model" if stem in sys.modules or "." in stem else stem
    spec = util.spec_from_file_location(stem, source, loader=FromSource(stem, source))
    assert spec and spec.loader
    module = sys.modules[stem] = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return getattr(module, name)


def _report(error: BaseException) -> dict[str, Any]:
    traceback.print_exc()
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename[0] != "<"]
    last = frames[-1]
    where = f" ({last.filename.rpartition(os.sep)[2]}, line {last.lineno})"
    message = f"{type(error).__name__}: {error!s:.500}".removesuffix(": ")
    return {"error": message + (where if last.filename != __file__ else "")}


def main() -> None:
    descriptors = [int(argument) for argument in sys.argv[1:]]
    del sys.argv[1:]
    for descriptor in descriptors:
        os.set_inheritable(descriptor, False)
    requests = os.fdopen(descriptors[0], "rb")
    replies = os.fdopen(descriptors[1], "wb")
    host = Host()
    while requests.peek(1):
        method, arguments = pickle.load(requests)
        try:
            reply = getattr(host, method)(*arguments) or {}
        except BaseException as error:
            reply = _report(error)
        sys.stdout.flush()
        replies.write(json.dumps(reply).encode() + b"\n")
        replies.flush()

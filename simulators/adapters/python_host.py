"""The script that holds a Python model in a process of its own.

It imports nothing from dfk, so the model's folder may have its own `flows` or `simulators`.
Requests and replies are JSON lines on two pipes; stdout and stderr belong to the model.
"""

import importlib
import inspect
import json
import os
import random
import sys
import traceback
from collections.abc import Callable, Mapping
from importlib import machinery, util
from types import CodeType
from typing import Any

_PRELOADED = set(sys.modules)


class FromSource(machinery.SourceFileLoader):
    """Ignores cached bytecode, which misses an edit that keeps a file's size and second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


def load(setup: dict[str, Any]) -> Callable[..., Any]:
    finder = machinery.FileFinder.path_hook(
        (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
        (FromSource, machinery.SOURCE_SUFFIXES),
        (machinery.SourcelessFileLoader, machinery.BYTECODE_SUFFIXES),
    )

    def own_code(path: str) -> Any:
        if (os.path.realpath(path) + os.sep).startswith(tuple(setup["libraries"])):
            raise ImportError("left to the standard finder")
        return finder(path)

    sys.path_hooks.insert(0, own_code)
    sys.path_importer_cache.clear()
    sys.path[:0] = setup["path"]
    source, name = setup["source"], setup["function"]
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


def describe(function: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    files = {name: getattr(module, "__dict__", {}).get("__file__") for name, module in [*sys.modules.items()]}
    return {
        "accepted": [p.name for p in named],
        "required": [p.name for p in named if p.default is p.empty],
        "any_keyword": any(p.kind is p.VAR_KEYWORD for p in parameters),
        "modules": {name: f for name, f in files.items() if isinstance(f, str) and name not in _PRELOADED},
        "path": sys.path,
    }


def as_number(value: Any) -> Any:
    """A float where the value is one number of any library's type, else a short description."""
    if isinstance(value, str):
        return value[:200]
    try:
        return float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, OverflowError):
        return None if value is None else repr(value)[:200]


def call(function: Callable[..., Any], request: dict[str, Any]) -> Any:
    # A model that draws from the global generators is then reproducible too.
    random.seed(request["seed"])
    if numpy := sys.modules.get("numpy"):
        numpy.random.seed(request["seed"])
    answer = function(**request["arguments"])
    for convert in ("_asdict", "to_dict"):
        if hasattr(answer, convert):
            answer = getattr(answer, convert)()
    if isinstance(answer, Mapping):
        return {str(name): as_number(value) for name, value in answer.items()}
    return as_number(answer)


def main() -> None:
    descriptors = [int(argument) for argument in sys.argv[1:]]
    for descriptor in descriptors:
        os.set_inheritable(descriptor, False)
    requests, replies = os.fdopen(descriptors[0], "rb"), os.fdopen(descriptors[1], "wb")
    function = None
    reply: dict[str, Any]
    for line in requests:
        try:
            if function is None:
                function = load(json.loads(line))
                reply = {"answer": describe(function)}
            else:
                reply = {"answer": call(function, json.loads(line))}
        except BaseException as error:
            traceback.print_exc()
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename[0] != "<"]
            last = frames[-1]
            where = f" ({last.filename.rpartition(os.sep)[2]}, line {last.lineno})"
            message = f"{type(error).__name__}: {error!s:.500}".removesuffix(": ")
            reply = {"error": message + (where if last.filename != __file__ else "")}
        sys.stdout.flush()
        replies.write(json.dumps(reply).encode() + b"\n")
        replies.flush()


if __name__ == "__main__":
    main()

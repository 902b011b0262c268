"""What a model keeps between runs: the variables of the user's own modules, classes and closures.

State inside a library's objects or in compiled code is not seen here. The audit is there for that.
"""

import functools
import operator
import os
import random
import sys
import zlib
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from itertools import count, islice
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    GeneratorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

# The search is bounded, since it is repeated after every run.
_MOST_OBJECTS = 2000
_MOST_ITEMS = 256  # of a list, set or array; its length is watched too

_COLLECTIONS = (list, tuple, set, deque)
_UNCHANGING = (bool, int, float, complex, str, bytes, type(None))


def is_library(path: str, libraries: tuple[str, ...]) -> bool:
    return (os.path.realpath(path) + os.sep).startswith(libraries)


def own_modules(libraries: tuple[str, ...], preloaded: Collection[str]) -> dict[str, ModuleType]:
    """The loaded modules that are the user's own Python source."""
    found = {}
    for name, module in sys.modules.copy().items():
        file = getattr(module, "__dict__", {}).get("__file__")
        is_source = name not in preloaded and isinstance(file, str) and file.endswith(".py")
        if is_source and not str(file).startswith(libraries) and not is_library(str(file), libraries):
            found[name] = module
    return found


class ModelState:
    """The model's variables as they were when it had just been loaded."""

    def __init__(self, function: Callable[..., Any], modules: Mapping[str, ModuleType]) -> None:
        self._modules = dict(modules)
        self._generators: dict[int, Any] = {}
        self._watched: list[tuple[str, Any, list[Any]]] = []
        self._arrays: list[tuple[str, Any, bytes]] = []
        self._seen: dict[int, Any] = {}  # It holds the objects, so that no id is used twice.
        self._seed = 0
        self._watch([function, *modules.values()], first_number=0)

    def add_module(self, module: ModuleType) -> None:
        """Watch a module that the model has just imported, in the middle of a run."""
        self._modules[module.__name__] = module
        known = set(self._generators)
        self._watch([module], first_number=zlib.crc32(module.__name__.encode()))
        for number in self._generators.keys() - known:
            _seed(self._generators[number], self._seed, number)

    def _watch(self, roots: list[Any], first_number: int) -> None:
        waiting: deque[tuple[str, Any]] = deque(("", root) for root in roots)
        numbers = count(first_number)
        seen = self._seen
        while waiting and len(seen) < _MOST_OBJECTS:
            name, value = waiting.popleft()
            if isinstance(value, _UNCHANGING) or id(value) in seen:
                continue
            seen[id(value)] = value
            if _is_generator(value):
                self._generators[next(numbers)] = value
            elif _is_numpy(value, "ndarray"):
                self._arrays.append((name, value, _sample(value)))
            else:
                parts = list(self._parts(value))
                if parts or isinstance(value, (*_COLLECTIONS, dict, CellType)) or self._has_variables(value):
                    self._watched.append((name, value, parts))
                waiting.extend((name or label, part) for label, part in parts)

    def seed_generators(self, seed: int) -> None:
        """Seed the global generators and the model's own, so that its draws follow from the run's seed."""
        self._seed = seed
        for number, generator in self._generators.items():
            _seed(generator, seed, number)
        random.seed(seed)
        if numpy := sys.modules.get("numpy"):
            numpy.random.seed(seed)

    def changed(self) -> str | None:
        """The name of a variable that is no longer as it was, if there is one."""
        for name, array, sample in self._arrays:
            if _sample(array) != sample:
                return name
        for name, value, before in self._watched:
            now = list(self._parts(value))
            if len(now) != len(before) or not all(map(_is_same, before, now)):
                differing = (new[0] for old, new in zip(before, now, strict=False) if not _is_same(old, new))
                return name or next(differing, now[-1][0] if now else "") or "a variable"
        return None

    def _parts(self, value: Any) -> Iterator[tuple[str, Any]]:
        """What an object holds, each with the name of its variable if it has one."""
        if isinstance(value, (*_COLLECTIONS, dict)):
            yield "", len(value)
            items = value.values() if isinstance(value, dict) else value
            yield from (("", item) for item in islice(items, _MOST_ITEMS))
        elif isinstance(value, CellType):
            with suppress(ValueError):  # The cell may be empty.
                yield "", value.cell_contents
        elif isinstance(value, functools.partial):
            yield from (("", part) for part in (value.func, value.args, value.keywords))
        elif isinstance(value, MethodType | BuiltinMethodType):
            yield "", getattr(value, "__self__", None)
            yield "", getattr(value, "__func__", None)
        elif isinstance(value, FunctionType) and self._is_own(value.__globals__.get("__name__")):
            yield from zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
            yield f"a default of {value.__name__}()", value.__defaults__
            yield f"a default of {value.__name__}()", value.__kwdefaults__
            if value.__globals__.get("__name__") not in self._modules:
                yield from _variables(value.__globals__)
        elif isinstance(value, FunctionType):
            yield "", getattr(value, "__wrapped__", None)
        elif isinstance(value, GeneratorType) and value.gi_frame:
            yield "", value.gi_frame.f_lasti
            yield from _variables(value.gi_frame.f_locals)
        elif isinstance(value, Iterator) and type(value).__module__ in ("builtins", "itertools"):
            yield "", f"{value!r} {operator.length_hint(value)}"  # One or the other tells how far it has got.
        if self._has_variables(value):
            yield from _variables(getattr(value, "__dict__", {}))
            if not isinstance(value, type | FunctionType | ModuleType):
                yield "", type(value)

    def _has_variables(self, value: Any) -> bool:
        if isinstance(value, ModuleType):
            return self._is_own(value.__name__) or sys.modules.get(value.__name__) is not value
        owner = value if isinstance(value, type | FunctionType) else type(value)
        return type(value) is SimpleNamespace or self._is_own(getattr(owner, "__module__", None))

    def _is_own(self, module: object) -> bool:
        """What came in a pickle belongs to `__main__`, or to a module that is not loaded here."""
        return module in self._modules or module == "__main__" or module not in sys.modules


def _variables(namespace: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in list(namespace.items()):
        is_import = isinstance(value, ModuleType) and sys.modules.get(value.__name__) is value
        if not is_import and not str(name).startswith("__"):
            yield name, value


def _is_same(old: tuple[str, Any], new: tuple[str, Any]) -> bool:
    before = old[1]
    now = new[1]
    return before is now or (type(before) is type(now) and isinstance(now, _UNCHANGING) and before == now)


def _is_numpy(value: Any, name: str) -> bool:
    module = sys.modules.get("numpy" if name == "ndarray" else "numpy.random")
    return module is not None and isinstance(value, getattr(module, name))


def _is_generator(value: Any) -> bool:
    return (
        isinstance(value, random.Random) or _is_numpy(value, "Generator") or _is_numpy(value, "RandomState")
    )


def _seed(generator: Any, seed: int, number: int) -> None:
    if isinstance(generator, random.Random):
        generator.seed(f"{seed} {number}")
    elif hasattr(generator, "bit_generator"):
        generator.bit_generator.state = type(generator.bit_generator)([seed, number]).state
    else:
        generator.seed([seed, number])


def _sample(array: Any) -> bytes:
    return bytes(array.flat[:: 1 + array.size // _MOST_ITEMS].tobytes())

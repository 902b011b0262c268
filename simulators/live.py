"""A function that exists only in this process, such as a closure or one from a notebook cell.

It is frozen once: pickled with all that it refers to, for the processes that run it, and hashed for the
fingerprint. The pickle itself cannot be hashed, since it holds cell numbers, addresses and the order of
sets, which differ from one session to the next.
"""

import contextlib
import dis
import hashlib
import io
import pkgutil
import random
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from dfk_core.errors import InputError
from simulators.sources import is_library, module_files

_PLAIN = (type(None), bool, int, float, complex, str, type(...), type(NotImplemented))
_OUR_PACKAGES = ("dfk_core", "simulators", "flows")
# What Python records about a class or module that has no bearing on what it computes.
_BOOKKEEPING = frozenset(
    "__builtins__ __cached__ __dict__ __doc__ __file__ __firstlineno__ "  # noqa: SIM905
    "__loader__ __path__ __slotnames__ __spec__ __warningregistry__ __weakref__ _abc_impl".split()
)


@dataclass(frozen=True)
class FrozenFunction:
    pickle: bytes
    digest: str
    """Of its code and of every value that it refers to."""
    files: tuple[Path, ...]
    """The user's modules that it imports while it runs."""
    notes: tuple[str, ...] = ()


def freeze(function: Callable[..., Any], search_path: Sequence[Path]) -> FrozenFunction:
    """Freeze a callable as it is now. `search_path` has the folders in which it finds the user's modules."""
    # The user's modules go by value: they may have been changed in memory, or their files since the import.
    try:
        return _freeze(function, _own_modules(), search_path)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
    try:
        frozen = _freeze(function, {}, search_path)
    except Exception as error:
        raise InputError(
            f"simulator.python: the function cannot be sent to another process ({error}). Open files, "
            "connections and locks inside the function, or put it in a file and name it as FILE.py:FUNCTION."
        ) from None
    note = f"Your modules cannot be copied from memory ({cause}), so runs import them from their files."
    return FrozenFunction(frozen.pickle, frozen.digest, frozen.files, (note,))


def _freeze(
    function: Callable[..., Any], by_value: Mapping[str, ModuleType], search_path: Sequence[Path]
) -> FrozenFunction:
    stream = io.BytesIO()
    pickler = _Pickler(stream)
    with _pickled_by_value(by_value):
        pickler.dump(function)
        hasher = _Hasher(pickler)
        digest = hasher.digest(function)
    roots = [folder for folder in search_path if not is_library(folder)]
    files = {file for name in hasher.imports for file in module_files(name, roots)}
    return FrozenFunction(stream.getvalue(), digest.hex(), tuple(sorted(files)))


def _own_modules() -> dict[str, ModuleType]:
    ours = Path(__file__).parents[1]
    own = {}
    compiled = set()
    for name, module in sys.modules.copy().items():
        file = getattr(module, "__dict__", {}).get("__file__")
        package = name.partition(".")[0]
        if not isinstance(file, str) or name == "__main__" or getattr(module, "__name__", None) != name:
            continue
        if (package in _OUR_PACKAGES and Path(file).is_relative_to(ours / package)) or is_library(Path(file)):
            continue
        own[name] = module
        if not file.endswith(".py"):
            compiled.add(package)
    return {name: module for name, module in own.items() if name.partition(".")[0] not in compiled}


@contextlib.contextmanager
def _pickled_by_value(modules: Mapping[str, ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    added = [module for name, module in modules.items() if name not in already]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # The global generators are seeded for each run, which a copy of one would miss.
        if value is random.random.__self__:  # type: ignore[attr-defined]
            return pkgutil.resolve_name, ("random:random.__self__",)
        generators = sys.modules.get("numpy.random")
        if generators and value is generators.mtrand._rand:
            return pkgutil.resolve_name, ("numpy.random.mtrand:_rand",)
        return super().reducer_override(value)


class _Hasher:
    """Hashes what `pickler` would write, in a form that is the same in every session."""

    def __init__(self, pickler: _Pickler) -> None:
        self.imports: set[str] = set()
        """The modules that the code imports while it runs."""
        self._pickler = pickler
        self._open: dict[int, int] = {}  # The depth of each object that is being hashed, to close circles.
        self._done: dict[int, tuple[Any, bytes]] = {}

    def digest(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return _sha(f"{type(value).__name__} {value!r}".encode(errors="surrogatepass"))
        if type(value) in (bytes, bytearray):
            return _sha(type(value).__name__.encode(), value)
        if id(value) in self._open:
            return _sha(b"circle %d" % (len(self._open) - self._open[id(value)]))
        if id(value) not in self._done:
            self._open[id(value)] = len(self._open)
            if type(value) in (set, frozenset):
                parts = [b"set", *sorted(map(self.digest, value))]
            else:
                parts = [self.digest(part) for part in self._parts(value)]
            del self._open[id(value)]
            self._done[id(value)] = (value, _sha(*parts))
        return self._done[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple):
            return type(value).__name__, *value
        if type(value) is dict:
            return "dict", *value.keys(), *value.values()
        if isinstance(value, CodeType):
            names = (value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars)
            counts = (value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount, value.co_flags)
            return "code", value.co_code, value.co_exceptiontable, value.co_consts, names, counts
        reduced = self._pickler.reducer_override(value)
        if isinstance(value, FunctionType | type) and reduced is NotImplemented:
            return "imported", value.__module__, value.__qualname__
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, type):
            return "class", value.__qualname__, type(value), value.__bases__, _variables(value)
        if reduced is NotImplemented:
            reducer = self._pickler.dispatch_table.get(type(value))
            reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(value, ModuleType):
            is_copied = len(reduced[1]) > 1  # An import needs only the name.
            return "module", value.__name__, _variables(value) if is_copied else None
        if isinstance(reduced, str):
            return "imported", reduced
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _function_parts(self, function: FunctionType) -> Iterable[Any]:
        used = set()
        for instruction in _instructions(function.__code__):
            if instruction.opname.endswith("_GLOBAL") or instruction.opname == "LOAD_NAME":
                used.add(instruction.argval)
            elif instruction.opname == "IMPORT_NAME":
                module = instruction.argval
                self.imports.add(module)
            elif instruction.opname == "IMPORT_FROM":
                self.imports.add(f"{module}.{instruction.argval}")
        names = sorted(used & function.__globals__.keys())
        return (
            "function",
            function.__code__,
            function.__defaults__,
            function.__kwdefaults__,
            function.__closure__,
            function.__dict__,
            {name: function.__globals__[name] for name in names},
        )


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _variables(owner: Any) -> dict[str, Any]:
    """A class's or module's variables, without the descriptors that Python makes for slots."""
    slots = getattr(owner, "__slots__", ()) if isinstance(owner, type) else ()
    left_out = _BOOKKEEPING | ({slots} if isinstance(slots, str) else set(slots))
    return {name: value for name, value in sorted(vars(owner).items()) if name not in left_out}


def _sha(*parts: bytes) -> bytes:
    sha = hashlib.sha256()
    for part in parts:
        sha.update(part)
    return sha.digest()

"""Every public class and function documents its parameters and its result, in NumPy's style."""

import dataclasses
import inspect
import pkgutil
import re
from importlib import import_module

import pytest

import dfk_core

PUBLIC_MODULES = [
    "dfk_core",
    *(found.name for found in pkgutil.walk_packages(dfk_core.__path__, "dfk_core.")),
    *("flows", "flows.geo", "flows.report", "flows.testing", "simulators.models"),
]
# A method with no more parameters than this may describe them and its result in a sentence.
MOST_IN_A_SENTENCE = 2


def public_objects():
    """The classes and functions in a public `__all__`, and the public methods of those classes."""
    found = {}
    for module in map(import_module, PUBLIC_MODULES):
        for name in getattr(module, "__all__", []):
            thing = getattr(module, name)
            thing = getattr(thing, "fn", thing)  # A flow's function.
            if inspect.isclass(thing) or inspect.isfunction(thing):
                found[f"{thing.__module__}.{thing.__qualname__}"] = thing
            if inspect.isclass(thing):
                for method in public_methods(thing):
                    found[f"{method.__module__}.{method.__qualname__}"] = method
    return found


def public_methods(owner):
    for name, method in inspect.getmembers(owner, inspect.isroutine):
        module = getattr(method, "__module__", None) or ""
        if not name.startswith("_") and module.startswith(("dfk_core", "flows", "simulators")):
            yield method


def section(text, title):
    """The unindented lines under a heading of a docstring."""
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", text, re.MULTILINE | re.DOTALL)
    return [line for line in found[1].splitlines() if line[:1].strip()] if found else []


def names_in(lines):
    return {name.strip(" *") for line in lines for name in line.partition(" :")[0].split(",")}


def omissions(thing):
    text = inspect.getdoc(thing) or ""
    if not text or (dataclasses.is_dataclass(thing) and text.startswith(f"{thing.__name__}(")):
        return ["has no docstring"]
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return []
    signature = inspect.signature(thing)
    parameters = [name for name in signature.parameters if name not in ("self", "cls") and name[0] != "_"]
    if inspect.isroutine(thing) and "." in thing.__qualname__ and len(parameters) <= MOST_IN_A_SENTENCE:
        return []
    listed = names_in(section(text, "Parameters"))
    described = listed | names_in(section(text, "Attributes"))
    faults = [f"does not describe {name}" for name in parameters if name not in described]
    if not any(parameter.kind == parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        faults += [f"describes {name}, which it does not take" for name in sorted(listed - set(parameters))]
    gives_nothing = inspect.isclass(thing) or signature.return_annotation in (None, "None")
    if not (gives_nothing or section(text, "Returns") or section(text, "Yields")):
        faults.append("does not describe its result")
    return faults


def test_public_classes_and_functions_document_their_parameters_and_results():
    objects = public_objects()
    assert {"flows.campaign.run_campaign", "dfk_core.kriging.emulator.Emulator.predict"} <= set(objects)
    faults = [f"{name} {'; '.join(found)}" for name, thing in objects.items() if (found := omissions(thing))]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("text", "faults"),
    [
        ("Add.\n\nParameters\n----------\na, b : int\n    Terms.\n\nReturns\n-------\nint", []),
        ("Add.\n\nParameters\n----------\na : int\n    b\n\nReturns\n-------\nint", ["does not describe b"]),
        ("Add.\n\nParameters\n----------\na, b : int", ["does not describe its result"]),
        (
            "Add.\n\nParameters\n----------\na, b, c : int\n\nReturns\n-------\nint",
            ["describes c, which it does not take"],
        ),
        (None, ["has no docstring"]),
    ],
)
def test_an_omission_is_found(text, faults):
    def add(a, b):
        return a + b

    add.__doc__ = text
    add.__qualname__ = "add"
    assert omissions(add) == faults

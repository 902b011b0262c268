"""Write the reference pages from the code: each command's help, and the docstring of each public name."""

import inspect
import pkgutil
from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import typer
from sphinx.application import Sphinx
from typer.testing import CliRunner

import dfk_core
from flows.cli.app import app as command_line

OTHER_PUBLIC_MODULES = ["flows", "flows.geo", "flows.report", "flows.testing", "simulators.models"]


def heading(text: str, underline: str) -> str:
    return f"{text}\n{underline * len(text)}\n"


def command_paths(group: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for name, command in sorted(group.commands.items()):
        if hasattr(command, "commands"):
            yield from command_paths(command, (*path, name))
        else:
            yield (*path, name)


def commands_page() -> str:
    parts = [heading("Commands", "="), "This is what each command prints for ``--help``.\n"]
    for path in command_paths(typer.main.get_command(command_line)):
        shown = CliRunner().invoke(command_line, [*path, "--help"], prog_name="dfk", terminal_width=88)
        parts.append(heading(f"dfk {' '.join(path)}", "-"))
        parts.append("::\n\n" + "".join(f"    {line}\n" for line in shown.output.splitlines()))
    return "\n".join(parts)


def public_names() -> Iterator[tuple[str, str, Any]]:
    """Each module, name and object in a public `__all__`. A package comes before its modules."""
    core = [found.name for found in pkgutil.walk_packages(dfk_core.__path__, "dfk_core.")]
    for module_name in ["dfk_core", *core, *OTHER_PUBLIC_MODULES]:
        module = import_module(module_name)
        for name in getattr(module, "__all__", []):
            yield module_name, name, getattr(module, name)


def autodoc_directive(path: str, thing: Any) -> str:
    if inspect.isclass(thing):
        return f".. autoclass:: {path}\n   :members:\n"
    if callable(thing):
        return f".. autofunction:: {path}\n"
    kind = type(thing).__name__  # A constant has no docstring of its own.
    return f".. py:data:: {path}\n   :type: {kind}\n"


def api_pages() -> dict[str, str]:
    """A page for each package. A name that several modules offer is described once, and linked to."""
    pages: dict[str, list[str]] = defaultdict(list)
    described: dict[int, str] = {}
    for module_name, name, thing in public_names():
        package = ".".join(module_name.split(".")[:2])
        path = f"{module_name}.{name}"
        if not pages[package]:
            pages[package].append(heading(package, "="))
            pages[package].append(f".. automodule:: {package}\n")
        if id(thing) in described:
            pages[package].append(f"``{path}`` is :py:obj:`{described[id(thing)]}`.\n")
        else:
            described[id(thing)] = path
            pages[package].append(autodoc_directive(path, thing))
    return {package: "\n".join(parts) for package, parts in pages.items()}


def write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir) / "reference"
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.rst"):
        old.unlink()
    for name, text in {"commands": commands_page(), **api_pages()}.items():
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)

"""From a `simulator` block to a recipe, refusing before any run what could never work."""

import os
import shutil
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dfk_core.errors import InputError, suggest
from simulators.adapters.command import read_template
from simulators.adapters.python import PythonSimulator
from simulators.adapters.templates import used_names
from simulators.protocol import RunFailed
from simulators.recipe import Recipe
from simulators.run_folder import lay_out
from simulators.sources import absolute, declared_files, digests, is_library, with_imports
from simulators.spec import SimulatorSpec


def inspect(spec: SimulatorSpec, factors: Sequence[str], responses: Sequence[str], home: Path) -> Recipe:
    declared = declared_files(home, spec.files)
    recipe = Recipe(spec, tuple(responses), home, sources=digests(declared))
    if spec.kind in ("python", "builtin"):
        return _python(recipe, factors)
    if spec.kind in ("command", "dakota"):
        return _command(recipe, factors)
    if spec.table:
        table = declared_files(home, [str(_existing(home, spec.table, "simulator.table"))])
        return replace(recipe, sources=digests([*declared, *table]))
    return recipe


def _existing(home: Path, name: str, key: str) -> Path:
    path = absolute(home, name)
    if not path.exists():
        beside = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"{key}: there is no {path}. {suggest(path.name, beside) if beside else ''}".strip())
    return path


def _python(recipe: Recipe, factors: Sequence[str]) -> Recipe:
    spec, home = recipe.spec, recipe.home
    key = f"simulator.{spec.kind}"
    target, search_path = spec.python or "", [home]
    if spec.builtin:
        from simulators.models import BUILTINS

        target, search_path = BUILTINS[spec.builtin].target, []
    source, _, function = target.rpartition(":")
    if not source or not function.isidentifier():
        raise InputError(f"{key}: write FILE.py:FUNCTION or MODULE:FUNCTION, not '{target}'.")
    if source.endswith(".py"):
        source = str(_existing(home, source, key))
        search_path.insert(0, Path(source).parent)
    recipe = replace(recipe, program=(source, function), search_path=tuple(search_path))
    simulator = PythonSimulator(recipe)
    try:
        model = simulator.load()
    except RunFailed as error:
        raise InputError(f"{key}: loading {target} {error}") from None
    finally:
        simulator.close()

    given = [*factors, *spec.constants]
    for name in given:
        if name not in model["accepted"] and not model["any_keyword"]:
            hint = suggest(name, model["accepted"]) if model["accepted"] else ""
            raise InputError(f"{key}: {function}() takes no argument '{name}'. {hint}".strip())
    for name in model["required"]:
        if name not in (*given, "seed"):
            raise InputError(f"{key}: {function}() needs '{name}'. Add it to factors or simulator.constants.")

    modules = {name: absolute(home, file) for name, file in model["modules"].items()}
    if spec.builtin:
        own = {f for name, f in modules.items() if name.startswith("simulators.") and f.stem != "__init__"}
    else:
        # An installed package counts as the user's own when the model is in it.
        package = source.partition(".")[0]
        own = {f for name, f in modules.items() if not is_library(f) or name.partition(".")[0] == package}
        path = [absolute(home, entry) for entry in model["path"]]
        own = with_imports((file for file in own if file.is_file()), path)
        roots = [r for r in path if not is_library(r) and any(f.is_relative_to(r) for f in own)]
        search_path = list(dict.fromkeys([*search_path, *roots]))
    return replace(
        recipe,
        sources={**recipe.sources, **digests(own)},
        search_path=tuple(search_path),
        takes_seed="seed" in model["accepted"],
    )


def _command(recipe: Recipe, factors: Sequence[str]) -> Recipe:
    spec, home = recipe.spec, recipe.home
    key = f"simulator.{spec.kind}"
    names = [*factors, *spec.constants, "seed", "run_id"]
    program, *arguments = spec.command or spec.dakota or []
    used = used_names("\n".join([*arguments, *spec.env.values()]), names, key)
    files = [_existing(home, template, "simulator.templates") for template in spec.templates.values()]
    for template in files:
        if not template.is_file():
            raise InputError(f"simulator.templates: {template} is a folder. Name each file.")
        used |= used_names(read_template(template), names, str(template))

    # Runs start in their own folder, so arguments that name the user's files become absolute.
    in_run_folder = {os.path.normpath(name) for name in filter(None, [*spec.templates, spec.output.file])}
    resolved = [program if os.path.normpath(program) in in_run_folder else _program(recipe, program, key)]
    for argument in arguments:
        path = os.path.normpath(home / argument)
        own_file = os.path.normpath(argument) not in in_run_folder and os.path.isfile(path)  # noqa: PTH113
        resolved.append(path if own_file else argument)
    named = [Path(a) for a in resolved if a.startswith("/") and os.path.isfile(a)]  # noqa: PTH113
    named = [path for path in named if path.suffix != ".log"]  # The program writes to those.
    files += with_imports(named, [path.parent for path in named if path.suffix == ".py"])

    if spec.output.patterns and (missing := set(recipe.responses) - set(spec.output.patterns)):
        raise InputError(f"simulator.output.patterns: there is none for '{min(missing)}'.")
    unused = [name for name in factors if name not in used and spec.command]
    return replace(
        recipe,
        program=tuple(resolved),
        layout=lay_out(home, spec.files),
        sources={**recipe.sources, **digests(files)},
        takes_seed="seed" in used,
        notes=tuple(
            f"No argument or template holds {{{name}}}, so the program never sees it." for name in unused
        ),
    )


def _program(recipe: Recipe, name: str, key: str) -> str:
    # The environment that dfk is installed in comes last, for `python` where none is on PATH.
    folders = [recipe.spec.env.get("PATH", os.environ.get("PATH", "")), str(Path(sys.executable).parent)]
    if "/" not in name and not (recipe.home / name).is_file():
        if found := shutil.which(name, path=os.pathsep.join(folders)):
            return str(absolute(Path.cwd(), found))
        raise InputError(f"{key}: there is no program '{name}' on PATH or in {recipe.home}.")
    path = _existing(recipe.home, name, key)
    if not path.is_file() or not os.access(path, os.X_OK):
        raise InputError(
            f"{key}: {path} is not executable. Run chmod +x on it, or name its interpreter first."
        )
    return str(path)

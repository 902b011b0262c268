"""What a release made public stays: commands, flags, campaign keys, JSON keys, exit codes and Python names.

tests/stored/interface_1.json describes the first release, and is never edited. More may be added to the
interface, as long as what is new is optional. To describe a later release, run this file with that release's
Python: `python tests/test_public_interface.py tests/stored/interface_2.json`.
"""

import dataclasses
import inspect
import json
import os
import pkgutil
import shlex
import shutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from flows.cli.app import app

ROOT = Path(__file__).parent.parent
RELEASES = [json.loads(path.read_text()) for path in sorted(ROOT.glob("tests/stored/interface_*.json"))]

# Public without being in an `__all__`: the manual shows them, or deployments name them.
NAMED_ELSEWHERE = [
    "dfk_core.design.space:Factor",
    "dfk_core.design.space:FactorSpace",
    "flows.campaign:run_campaign",
    "flows.check.flow:check_campaign",
    "simulators.models.availability:simulate",
    "simulators.models.economics:municipal",
]
SOIL = "synthetic_survey.csv --x east --y north --value zinc --no-plot"
MODEL = "--cell 400 --model 'nugget(0.05) + spherical(0.4, 800)'"
BARNES = "validate --observed barnes/observed.csv --simulated barnes/simulated.csv --response y"
# In order, in a folder with the stored sample and two of the examples.
QUICK_COMMANDS = [
    "init starter",
    "status stored",
    "report stored",
    "fit stored --response y --out m.npz --sensitivity --effects",
    "fit stored --response y --out dual.npz --method dual",
    "fit stored --response y --out regression.npz --method regression",
    "predict m.npz --set a=+10% --break-even n --target 1",
    "predict stored seen.csv --out p.csv",
    "plan --levels 5,5 --budget 9000 --cost 1200",
    BARNES,
    f"{BARNES} --tolerance 1",
    "validate --observed seen.csv --simulated stored/runs --response y --tolerance 0.05",
    f"geo describe {SOIL}",
    f"geo variogram {SOIL} --transform log",
    f"geo krige {SOIL} {MODEL} --transform log --radius 900",
    f"geo krige {SOIL} {MODEL} --threshold 300 --threshold 600",
    f"geo simulate {SOIL} {MODEL} --realisations 2 --out fields.gslib",
    "geo combine fields.gslib --no-plot",
]
FLOW_COMMANDS = ["run . --dry-run", "run . --out stored", "check . --baseline stored"]


# Python names


def public_names():
    """Each `module:name` in a public `__all__`, and those named elsewhere."""
    import dfk_core

    modules = [found.name for found in pkgutil.walk_packages(dfk_core.__path__, "dfk_core.")]
    modules += ["dfk_core", "flows", "flows.report", "flows.testing", "simulators.models"]
    listed = [f"{m}:{name}" for m in modules for name in getattr(import_module(m), "__all__", [])]
    return sorted([*listed, *NAMED_ELSEWHERE])


def parameters_of(function):
    described = []
    for parameter in inspect.signature(function).parameters.values():
        entry = {"name": parameter.name, "kind": parameter.kind.name}
        if parameter.default is not parameter.empty:
            simple = isinstance(parameter.default, bool | int | float | str | tuple | None)
            entry["default"] = repr(parameter.default) if simple else "an object"
        described.append(entry)
    return described


def describe_object(thing):
    if not inspect.isclass(thing):
        return {"parameters": parameters_of(thing)} if callable(thing) else {"keys": sorted(thing)}
    if issubclass(thing, BaseException):
        return {"bases": [base.__name__ for base in thing.__mro__]}
    members = {name: getattr(thing, name) for name in dir(thing) if not name.startswith("_")}
    routines = {name: member for name, member in members.items() if inspect.isroutine(member)}
    methods = {name: parameters_of(member) for name, member in routines.items() if callable(member)}
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    return {"parameters": parameters_of(thing), "attributes": sorted({*members, *fields}), "methods": methods}


def broken_calls(before, now):
    """How a call that suited the parameters `before` could fail, or mean something else, `now`."""
    current = {entry["name"]: (position, entry) for position, entry in enumerate(now)}
    for position, old in enumerate(before):
        if old["name"] not in current:
            yield f"lost the parameter {old['name']}"
            continue
        new_position, new = current.pop(old["name"])
        if old["kind"] != "KEYWORD_ONLY" and (new_position, new["kind"]) != (position, old["kind"]):
            yield f"moved the parameter {old['name']}"
        if "default" in old and old["default"] != new.get("default"):
            yield f"changed the default of {old['name']}"
    for name, (_, new) in current.items():
        if "default" not in new and not new["kind"].startswith("VAR"):
            yield f"requires the new parameter {name}"


def broken_uses(before, now):
    yield from broken_calls(before.get("parameters", []), now.get("parameters", []))
    for kind in ("attributes", "bases", "keys"):
        yield from (f"lost {name}" for name in before.get(kind, []) if name not in now.get(kind, []))
    for name, parameters in before.get("methods", {}).items():
        yield from (f"{name} {how}" for how in broken_calls(parameters, now["methods"].get(name, [])))


# Commands and campaign keys


def describe_commands(command=None, path="dfk"):
    """Each flag, and each argument by its position, as `dfk geo krige --x`."""
    command = command or typer.main.get_command(app)
    found = {path: {}}
    arguments = 0
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        if parameter.param_type_name == "argument":
            arguments += 1
            names = [f"argument {arguments}"]
        entry = {
            "required": parameter.required,
            "default": repr(parameter.default),
            "switch": getattr(parameter, "is_flag", False),
            "repeats": parameter.multiple or parameter.nargs == -1,
        }
        found |= {f"{path} {name}": entry for name in names}
    for name, child in getattr(command, "commands", {}).items():
        found |= describe_commands(child, f"{path} {name}")
    return found


def describe_campaign_keys():
    """Each key, as `design.method`, with the types and the words that it accepts."""
    schema = json.loads(CliRunner().invoke(app, ["schema"]).stdout)
    found = {}

    def visit(node, path, depth):
        entry = found.setdefault(path, {"accepts": [], "required": False})
        if "$ref" in node and depth < 8:
            visit(schema["$defs"][node["$ref"].split("/")[-1]], path, depth + 1)
        for choice in [*node.get("anyOf", []), *node.get("oneOf", [])]:
            visit(choice, path, depth)
        entry["accepts"] += node.get("enum") or ([node["type"]] if "type" in node else [])
        if not node.keys() & {"$ref", "anyOf", "oneOf", "type", "enum"}:
            entry["accepts"].append("anything")
        if "default" in node and not isinstance(node["default"], dict):
            entry["default"] = node["default"]
        for name, child in node.get("properties", {}).items():
            visit(child, f"{path}.{name}", depth)
            found[f"{path}.{name}"]["required"] = name in node.get("required", [])
        if isinstance(node.get("additionalProperties"), dict):
            visit(node["additionalProperties"], f"{path}.NAME", depth)

    visit(schema, "campaign", 0)
    return found


def newly_required(before, now, separator):
    """What must now be given to a command, or in a block, that existed before."""
    for name, entry in now.items():
        owner = name.split(" argument")[0] if " argument" in name else name.rpartition(separator)[0]
        if entry.get("required") and owner in before and not before.get(name, {}).get("required"):
            yield f"{name} is now required"


# JSON keys and exit codes


def keys_in(value, path=""):
    """Each key, as `responses.y.p_value`; those of a list's items are pooled."""
    if isinstance(value, list):
        return {key for item in value for key in keys_in(item, f"{path}[]")}
    if not isinstance(value, dict) or path.endswith((".versions", ".files", ".packages")):
        return set()
    return {
        key for name, item in value.items() for key in (f"{path}.{name}", *keys_in(item, f"{path}.{name}"))
    }


def example_folder(folder):
    shutil.copytree(ROOT / "tests" / "stored" / "format_1", folder, dirs_exist_ok=True)
    shutil.copytree(ROOT / "data" / "barnes_system_2", folder / "barnes")
    shutil.copy(ROOT / "data" / "soil" / "synthetic_survey.csv", folder)
    return folder


def describe_answers(lines):
    found = {}
    for line in lines:
        done = CliRunner().invoke(app, [*shlex.split(line), "--json"], catch_exceptions=False)
        found[line] = {"exit": done.exit_code, "keys": sorted(keys_in(json.loads(done.stdout)))}
    return found


def describe_results():
    """The attributes of results whose classes have no public name."""
    import pandas as pd

    from dfk_core import validate
    from flows import check_campaign, run_campaign

    validation = validate(pd.read_csv("seen.csv"), pd.read_parquet("stored/runs"), ["a", "n", "kind"], "y")
    results = {"run_campaign": run_campaign(".", "stored"), "check_campaign": check_campaign(".", "stored")}
    results["validate"] = validation
    return {name: [key for key in dir(result) if key[0] != "_"] for name, result in results.items()}


def broken_answers(before, now):
    for line, old in before.items():
        if now[line]["exit"] != old["exit"]:
            yield f"dfk {line}: exit {now[line]['exit']}, not {old['exit']}"
        yield from (f"dfk {line}: lost {key}" for key in old["keys"] if key not in now[line]["keys"])


# The tests


@pytest.fixture(params=RELEASES, ids=lambda release: release["version"])
def release(request):
    return request.param


def test_python_names_keep_their_signatures_and_fields(release):
    faults = []
    for name, before in release["python"].items():
        now = describe_object(pkgutil.resolve_name(name))
        faults += [f"{name}: {how}" for how in broken_uses(before, now)]
    assert faults == []


def test_commands_keep_their_flags(release):
    before, now = release["commands"], describe_commands()
    faults = [f"lost {name}" for name in before if name not in now]
    for name, old in before.items():
        if old and (new := now.get(name)):
            kept = new["switch"] == old["switch"] and new["repeats"] >= old["repeats"]
            if not kept or (not old["required"] and new["default"] != old["default"]):
                faults.append(f"{name} was {old}, and is {new}")
    assert [*faults, *newly_required(before, now, " ")] == []


def test_campaigns_keep_their_keys(release):
    before, now = release["campaign"], describe_campaign_keys()
    faults = [f"lost {key}" for key in before if key not in now]
    for key, old in before.items():
        new = now.get(key, old)
        accepted = [*new["accepts"], *["integer"] * ("number" in new["accepts"])]
        if "anything" not in accepted:
            faults += [f"{key} refuses {what}" for what in old["accepts"] if what not in accepted]
        if "default" in old and old["default"] != new.get("default"):
            faults.append(f"{key} has another default")
    assert [*faults, *newly_required(before, now, ".")] == []


def test_commands_keep_their_json_keys_and_exit_codes(release, tmp_path, monkeypatch):
    monkeypatch.chdir(example_folder(tmp_path))
    assert list(broken_answers(release["answers"], describe_answers(release["answers"]))) == []


@pytest.mark.slow
def test_flows_keep_their_json_keys_and_attributes(release, tmp_path, monkeypatch, run_campaign):
    monkeypatch.chdir(example_folder(tmp_path))
    faults = list(broken_answers(release["flow_answers"], describe_answers(release["flow_answers"])))
    for name, attributes in describe_results().items():
        faults += [f"{name}(...) lost {key}" for key in release["results"][name] if key not in attributes]
    assert faults == []


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        (lambda a, b=1, c=None: 0, None),
        (lambda a: 0, "lost the parameter b"),
        (lambda a, c=None, b=1: 0, "moved the parameter b"),
        (lambda a, *, b=1: 0, "moved the parameter b"),
        (lambda a, b=2: 0, "changed the default of b"),
        (lambda a, b=1, *, c: 0, "requires the new parameter c"),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(later, fault):
    found = list(broken_calls(parameters_of(lambda a, b=1: 0), parameters_of(later)))
    assert found == ([fault] if fault else [])


if __name__ == "__main__":
    from importlib.metadata import version

    target = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(example_folder(Path(scratch)))
        interface = {
            "version": version("dfk-pipeline"),
            "python": {name: describe_object(pkgutil.resolve_name(name)) for name in public_names()},
            "commands": describe_commands(),
            "campaign": describe_campaign_keys(),
            "answers": describe_answers(QUICK_COMMANDS),
            "flow_answers": describe_answers(FLOW_COMMANDS),
            "results": describe_results(),
        }
    target.write_text(json.dumps(interface, indent=1) + "\n")

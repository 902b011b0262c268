"""Every key of every kind either changes the fingerprint, or is known not to change a run's responses."""

import shutil

import pytest

from simulators.registry import KINDS, SimulatorSpec, prepare

HARMLESS = {
    "replications": 3,
    "deterministic": True,
    "timeout": 9,
    "retries": 7,
    "cost": 2,
    "max_concurrent": 1,
    "audit": False,
    "keep": "failed",
}
COMMON = {"constants": {"u": 2}, "env": {"MODE": "x"}, "files": "other.csv", "read": {"decimal": ","}}
PROGRAM = {"templates": "deck.tmpl", "output": "out.csv"}
# For each kind: a block to start from, and another value for each key.
BLOCKS = {
    "python": ({"python": "model.py:one"}, {"python": "model.py:two", "isolate": True}),
    "builtin": ({"builtin": "rastrigin"}, {"builtin": "black_box_1", "isolate": True}),
    "command": ({"command": "echo {k}"}, {"command": "echo {k} 1", **PROGRAM}),
    "dakota": (
        {"dakota": "echo"},
        {
            "dakota": "echo 1",
            "parameters_format": "json",
            "parameters_file": "p",
            "results_file": "r",
            "verbatim": True,
            "fields": {"x": [0, 1]},
            **PROGRAM,
        },
    ),
    "fmu": (
        {"fmu": "2.fmu", "stop_time": 1, "mode": "model-exchange"},
        {
            "fmu": "3.fmu",
            "mode": "co-simulation",
            "solver": "euler",
            "start_time": 0.5,
            "stop_time": 2,
            "step": 0.1,
            "relative_tolerance": 1e-3,
            "inputs": "other.csv",
            "variables": {"k": "body.x0"},
            "final_values": "x",
            "isolate": True,
        },
    ),
    "table": ({"table": "runs.csv"}, {"table": "other.csv"}),
    "manual": ({"manual": True}, {"manual": "tests.csv"}),
}


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.key)
def test_every_key_is_covered(project, request, kind):
    project.write("model.py", "one = two = lambda k, u=0: k").write("deck.tmpl", "{k}")
    project.write("runs.csv", "k,x\n0,1\n").write("other.csv", "time,u\n0,1\n1,1\n")
    if kind.key == "fmu":
        for version, path in request.getfixturevalue("lag_fmus").items():
            shutil.copy(path, project.folder / f"{version}.fmu")
    start, own = BLOCKS[kind.key]
    factors = ("x",) if kind.key == "builtin" else ("k",)
    changes = HARMLESS | COMMON | own
    assert set(changes) == set(kind.Keys.model_fields), "a new key needs a value here"

    def fingerprint(responses=("x",), index="t", **change):
        return prepare(SimulatorSpec(**start | change), factors, responses, project.folder, index).fingerprint

    before = fingerprint()
    without_effect = {key for key, value in changes.items() if fingerprint(**{key: value}) == before}
    # Where people enter their results, and how that file is read, is no part of a physical test.
    assert without_effect == {*HARMLESS, *(["manual", "read"] if kind.key == "manual" else [])}
    assert before not in (fingerprint(responses=("x", "u")), fingerprint(index=None))


def test_the_order_of_names_counts_for_a_dakota_driver_which_goes_by_position(simulator):
    def fingerprints(**kind):
        return {
            simulator(factors, responses, constants=dict.fromkeys(constants, 1), **kind).fingerprint
            for factors, responses, constants in [
                ("ab", "yz", "mn"),
                ("ba", "yz", "mn"),
                ("ab", "zy", "mn"),
                ("ab", "yz", "nm"),
            ]
        }

    assert len(fingerprints(dakota="echo")) == 4
    assert len(fingerprints(command="echo {a} {b}")) == 1


def test_the_order_and_the_keys_of_a_mapping_constant_count(simulator):
    layers = [{"1": 5, "2": 6}, {"2": 6, "1": 5}, {1: 5, 2: 6}]
    assert len({simulator(command="echo", constants={"k": [each]}).fingerprint for each in layers}) == 3

import os
import py_compile
import random

import pytest

from dfk_core.errors import InfrastructureError
from simulators.processes import LOG_LIMIT

MODEL = {"python": "model.py:simulate"}


def model(project, body):
    imports = "import collections, ctypes, decimal, os, random, subprocess, sys, time"
    project.write("model.py", f"{imports}\ndef simulate(a, b):\n    {body}\n")


@pytest.mark.parametrize(
    "answer",
    [
        "a * b",
        "{'y': a * b, 'note': 'fine'}",
        "decimal.Decimal('0.5')",
        "__import__('numpy').array([a * b], dtype='f4')",
        "collections.namedtuple('R', 'x y')(1, a * b)",
        "print('chatter', end='') or a * b",
    ],
)
def test_ways_to_return_a_number(project, runner, answer):
    model(project, f"return {answer}")
    assert runner(**MODEL)().responses == {"y": 0.5}


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("return 1 / 0", "raised ZeroDivisionError: division by zero (model.py, line 4)"),
        ("return float('nan')", "not a finite number"),
        ("return float('-inf')", "not a finite number"),
        ("return '0.5'", "gave '0.5' for 'y'"),
        ("pass", "gave None"),
        ("return [1, 2]", "gave 2 values for 'y'"),
        ("return {'Y': 1}", "Did you mean 'Y'?"),
        ("sys.exit(3)", "SystemExit: 3"),
        ("os._exit(3)", "exited with status 3"),
        ("ctypes.string_at(0)", "SIGSEGV"),
        ("input()", "EOFError"),
    ],
)
def test_a_bad_run_costs_one_run(project, runner, body, reason):
    model(project, f"if a > 1: return a\n    {body}")
    run = runner(**MODEL)
    outcome = run()
    assert outcome.status == "failed" and reason in outcome.reason
    assert run(a=2, b=0).responses == {"y": 2}


@pytest.mark.parametrize(("retries", "status"), [(1, "failed"), (2, "ok")])
def test_a_run_is_retried(project, runner, retries, status):
    model(project, "open('tries', 'a').write('x'); return 1 / (os.path.getsize('tries') >= 3)")
    assert runner(**MODEL, retries=retries)().status == status


@pytest.mark.parametrize("detached", [False, True])
def test_a_time_out_ends_the_children_too(project, runner, left_behind, detached):
    model(project, f"subprocess.Popen(['sleep', '600'], start_new_session={detached}); time.sleep(600)")
    assert runner(**MODEL, timeout=0.5)().status == "timeout"
    assert left_behind() == []


def test_a_flood_of_output_is_cut(project, runner):
    model(project, "print('first'); [print('x' * 10**6) for _ in range(50)]; print('last'); return 1")
    assert runner(**MODEL)().status == "ok"
    log = (project.folder / "work/r1/output.log").read_text()
    assert log.startswith("first") and log.endswith("last\n") and len(log) < 2.1 * LOG_LIMIT


def test_the_global_generator_follows_the_seed(project, runner):
    model(project, "return random.random()")
    run = runner(**MODEL)
    assert [run(seed).responses["y"] for seed in (1, 2, 1)] == [random.Random(s).random() for s in (1, 2, 1)]


def test_the_users_own_flows_and_simulators_are_the_ones_imported(project, runner):
    project.write("flows/__init__.py", "RATE = 3").write(
        "simulators.py", "import flows\nf = lambda a, b: flows.RATE"
    )
    project.write("model.py", "from simulators import f as simulate")
    for target in ("model.py:simulate", "simulators.py:f", "simulators:f"):
        assert runner(python=target)().responses == {"y": 3}


@pytest.mark.parametrize(
    "edited", ["model.py", "parts/late.py", "parts/deeper.py", "elsewhere/lib.py", "data/k.txt"]
)
def test_any_edit_changes_the_fingerprint(project, simulator, edited):
    text = """
    import sys
    sys.path.append("elsewhere")
    __import__("lib")
    def simulate(a, b):
        from parts import late
    """
    project.write("model.py", text).write("parts/late.py", "from . import deeper\n")
    project.write("parts/deeper.py", "").write("elsewhere/lib.py", "").write("data/k.txt", "1")
    before = simulator(**MODEL, files="data").fingerprint
    project.write("unrelated.py", "")
    assert simulator(**MODEL, files="data", timeout=5).fingerprint == before
    with (project.folder / edited).open("a") as file:
        file.write("# edited\n")
    assert simulator(**MODEL, files="data").fingerprint != before


def test_stale_bytecode_does_not_hide_an_edit(project, runner):
    part = project.write("part.py", "K = 1").write("model.py", "import part\nsimulate = lambda a, b: part.K")
    path = part.folder / "part.py"
    py_compile.compile(path)
    stamp = path.stat().st_mtime_ns
    path.write_text("K = 2")
    os.utime(path, ns=(stamp, stamp))
    assert runner(**MODEL)().responses == {"y": 2}


def test_an_edit_in_mid_campaign_stops_it(project, runner):
    run = runner(**MODEL)
    assert run().status == "ok"
    project.model("y += 1")
    with pytest.raises(InfrastructureError, match="not the file that the campaign started with"):
        run()

"""A curve arrives the same from every kind of simulator."""

import sys

import numpy as np
import pandas as pd
import pytest

from dfk_core.curves import Curve
from dfk_core.design.space import Factor, FactorSpace
from simulators.protocol import Job
from simulators.run_table import read_finished_runs
from simulators.spec import ReadSpec
from simulators.worksheet import Worksheet

RAMP = Curve([0, 1, 3], [0.25, 1.25, 3.25])
SPACE = FactorSpace([Factor("a", 0, 1)])


def model(project, answer):
    start = "import numpy as np, pandas as pd\ndef simulate(a, b):\n    t = np.array([0., 1, 3])\n"
    project.write("model.py", f"{start}    return {answer}")
    return {"python": "model.py:simulate", "index": "t"}


@pytest.mark.parametrize(
    "answer",
    [
        "{'t': t, 'y': t + a, 'peak': np.float32(2)}",
        "{'t': list(t[::-1]), 'y': tuple(t[::-1] + a), 'peak': np.array([2])}",
        "{'y': pd.Series(t + a, t), 'peak': 2}",
        "{'history': pd.DataFrame({'t': t, 'y': t + a}), 'peak': 2}",
    ],
)
def test_a_function_gives_curves_beside_numbers(project, runner, answer):
    outcome = runner(("a", "b"), ("y", "peak"), **model(project, answer))()
    assert (outcome.curves, outcome.responses) == ({"y": RAMP}, {"peak": 2})


@pytest.mark.parametrize(
    "stamps",
    [
        "pd.date_range('2024-03-01 01:00', periods=3, tz='Europe/Paris')",
        "['1 Mar 2024', '2 Mar 2024', '3 Mar 2024']",
    ],
)
def test_a_function_gives_dates(project, runner, stamps):
    outcome = runner(**model(project, f"pd.DataFrame({{'t': {stamps}, 'y': t}})"))()
    assert outcome.curves == {"y": Curve(np.arange("2024-03-01", "2024-03-04", dtype="M8[D]"), [0, 1, 3])}


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        ("{'y': t}", "none for the index 't'"),
        ("{'t': t[:2], 'y': t}", "one value for each"),
        ("{'t': t, 'y': np.ma.masked_equal(t, 1)}", "not a finite number"),
    ],
)
def test_a_broken_curve_is_a_failed_run(project, runner, answer, reason):
    assert reason in runner(**model(project, answer))().reason


@pytest.mark.parametrize(
    ("script", "output"),
    [
        (r"printf 't,y\n0,.25\n1,1.25\n3,3.25\n' > out.csv", "out.csv"),
        (r"printf ' t y\n 0 .25\n 1 1.25D0\n 3 3.25\n' > out.dat", "out.dat"),
        (r"printf 't;y\n0;0,25\n1;1,25\n3;3,25\n'", {"format": "csv"}),
        (r"printf 't,y\n0,.25\n1,1.25\n3,3.25\n'", {}),
        ("""echo hello; echo '{"t": [0, 1, 3], "y": [0.25, 1.25, 3.25]}'""", {}),
    ],
)
def test_a_program_gives_curves(runner, script, output):
    assert runner(command=["sh", "-c", script], output=output, index="t")().curves == {"y": RAMP}


def test_a_program_prints_a_number_beside_its_table(runner):
    script = r"echo peak=2; printf 't,y\n0,.25\n1,1.25\n3,3.25\n' > out.csv"
    output = {"file": "out.csv", "patterns": {"peak": r"peak=(\S+)"}}
    outcome = runner(("a", "b"), ("y", "peak"), command=["sh", "-c", script], output=output, index="t")()
    assert (outcome.curves, outcome.responses) == ({"y": RAMP}, {"peak": 2})


def test_a_printed_curve_may_be_longer_than_the_log(runner):
    script = "import json; print(json.dumps(dict(t=list(range(400000)), y=[0.5] * 400000)))"
    assert len(runner(command=[sys.executable, "-c", script], index="t")().curves["y"]) == 400_000


def test_a_table_has_a_row_for_each_stamp(project):
    project.write("runs.csv", "a,t,y,peak\n.25,0,.25,2\n.25,1,1.25,2\n.5,0,1,4\n.25,3,3.25,2\n.5,2,0,4\n")
    runs = read_finished_runs(project.folder / "runs.csv", SPACE, ["y", "peak"], ReadSpec(), "t").frame
    assert runs.to_dict("list") == {"a": [0.25, 0.5], "y": [RAMP, Curve([0, 2], [1, 0])], "peak": [2, 4]}


@pytest.mark.parametrize("in_file", [True, False])
def test_people_enter_rows_or_the_name_of_a_file(project, in_file):
    def sheet():
        return Worksheet(project.folder / "tests.csv", SPACE, ["y", "peak"], ReadSpec(), "t")

    done, left = Job("r1", {"a": 0.25}, 1), Job("r2", {"a": 0.5}, 2)
    sheet().write([done, left])
    assert sheet().lists(done) and sheet().outcome(done) is None
    table = pd.read_csv(sheet().path)
    project.write("logs/1.csv", "t,y\n0,.25\n1,1.25\n3,3.25\n")
    rows = table.iloc[[0]].assign(y="logs/1.csv", peak=2)
    if not in_file:
        rows = table.iloc[[0, 0, 0]].assign(t=RAMP.index, y=RAMP.values, peak=[2, None, None])
    pd.concat([rows, table.iloc[[1]]]).to_csv(sheet().path, index=False)
    sheet().write([done, left])
    outcome = sheet().outcome(done)
    assert (outcome.curves, outcome.responses) == ({"y": RAMP}, {"peak": 2})
    assert sheet().outcome(left) is None and len(sheet().hashes) == in_file

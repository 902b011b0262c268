import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulators.programs.outputs import number
from simulators.programs.templates import fill


def solver(project, script):
    project.write("solver", f"#!/bin/sh\n{script}\n", executable=True)
    return ["./solver", "{a}", "{b}", "{seed}"]


@pytest.mark.parametrize(
    ("script", "output"),
    [
        ("echo banner; echo $1; echo; echo noise >&2", {}),
        (r"""printf '\377\376 bytes\n{"y": %s, "z": null}\r\n' $1""", {}),
        ("echo ' 2.5D-01'", {}),
        ("echo $1 > out.txt", "out.txt"),
        (r"""printf '{\n "y": %s\n}' $1 > out.json""", "out.json"),
        (r"""printf '{\n "y": %s\n}' $1""", {"format": "json"}),
        (r"printf 'time,Y\n0,9\n1,%s\n' $1 > out.csv", "out.csv"),
        (r"printf 'time;y\n0;9,5\n1;0,25\n'", {"format": "csv"}),
        ("echo 'drag = 9 N'; echo 'drag = .25 N'; echo done", {"patterns": {"y": r"drag = (\S+)"}}),
        (r"printf 'step,y\n1,0\n2,.25\n3,.5\nmean,.25\n' > out.csv", "out.csv"),
        ("echo y=9; seq 900000; echo y=.25; seq 900000", {"patterns": {"y": r"^y=(\S+)"}}),
        ("printf y=.; sleep 0.1; printf 25", {"patterns": {"y": r"^y=(\S+)"}}),
        ("sleep 600 & echo $1", {}),
    ],
)
def test_ways_to_answer(project, runner, left_behind, script, output):
    assert runner(command=solver(project, script), output=output)().responses == {"y": 0.25}
    assert left_behind() == []


@pytest.mark.parametrize(
    ("script", "output", "reason"),
    [
        ("echo 1; echo 'no licence' >&2; exit 7", {}, "exited with status 7: no licence"),
        ("kill -SEGV $$", {}, "SIGSEGV"),
        ("true", {}, "printed nothing"),
        ("echo 1; echo done", {}, "gave 'done'"),
        ("echo NaN", {}, "not a finite number"),
        ("echo 1,5", {}, "gave '1,5'"),
        ("true", "out.json", "wrote no out.json"),
        ("echo { > out.json", "out.json", "no valid JSON"),
        (r"printf 't,y\n0,1\n1,\n' > out.csv", "out.csv", "not a finite number"),
        ("echo lift = 1", {"patterns": {"y": r"drag = (\S+)"}}, "nothing that matches"),
    ],
)
def test_ways_to_fail(project, runner, script, output, reason):
    outcome = runner(command=solver(project, script), output=output)()
    assert outcome.status == "failed" and reason in outcome.reason


def test_an_earlier_attempts_output_is_not_read(project, runner):
    script = "[ -e ../tried ] && exit 0; touch ../tried; echo 1 > out.txt; exit 1"
    assert "wrote no out.txt" in runner(command=solver(project, script), output="out.txt", retries=1)().reason


@pytest.mark.parametrize("script", ["sleep 600 & sleep 600", "trap '' TERM; yes", "exec >&- 2>&-; sleep 600"])
def test_a_hung_program_is_ended_with_its_children(project, runner, left_behind, script):
    assert runner(command=solver(project, script), timeout=0.5)().status == "timeout"
    assert left_behind() == []
    assert sum(path.stat().st_size for path in (project.folder / "work").rglob("*.log")) < 3e6


def test_templates_files_environment_and_logs(project, runner):
    (project.folder / "deck.inp.tmpl").write_bytes(b"* \xb5m {x} ${a}\r\nload={a:8.3f} n={{ b }} k={k}\r\n")
    project.write("mesh/grid.dat", "40")
    command = solver(project, "echo $MODE >&2; cat mesh/grid.dat")
    settings = {"templates": ["deck.inp.tmpl"], "files": ["mesh/*.dat"], "constants": {"k": "steel"}}
    assert runner(command=command, env={"MODE": "run-{seed}"}, **settings)().responses == {"y": 40}
    folder = project.folder / "work" / "r1"
    assert (folder / "deck.inp").read_bytes() == b"* \xb5m {x} ${a}\r\nload=   0.250 n=2 k=steel\r\n"
    assert (folder / "stderr.log").read_text() == "run-7\n"
    assert runner(command=command, keep="failed", **settings)().status == "ok" and not folder.exists()


@pytest.mark.parametrize(
    "value", ["a b", "$(touch hit); `touch hit` | > *", "{b}", 'it\'s "é"\n\\1', "", "-n"]
)
def test_values_reach_the_program_as_data(project, runner, value):
    project.write("echo.py", "import sys\nopen('seen', 'w').write(repr(sys.argv[1:]))\nprint(1)")
    assert runner(command=[sys.executable, "-S", "echo.py", "{a}", "--b={b}"])(a=value, b=0.1).status == "ok"
    assert (project.folder / "work/r1/seen").read_text() == repr([value, "--b=0.1"])


@pytest.mark.parametrize("edited", ["solver", "script.py", "part.py", "deck.tmpl", "mesh.dat"])
def test_any_edit_changes_the_fingerprint(project, simulator, edited):
    project.write("script.py", "import part\n").write("part.py", "").write("deck.tmpl", "").write(
        "mesh.dat", ""
    )
    settings = {"command": [*solver(project, ""), "script.py"], "templates": "deck.tmpl", "files": "mesh.dat"}
    before = simulator(**settings).fingerprint
    assert simulator(**settings).fingerprint == before
    with (project.folder / edited).open("a") as file:
        file.write("# edited\n")
    assert simulator(**settings).fingerprint != before


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_goes_out_and_comes_back_exactly(value):
    assert number(fill("{x}", {"x": value})) == value
    assert number(f"{value:.17E}".replace("E", "D")) == value


@pytest.mark.parametrize(("name", "status"), [("TERM", "ok"), ("SEGV", "failed")])
def test_a_signal_that_may_be_meant_for_the_campaign_is_not_held_against_the_run(runner, name, status):
    script = f"test -e ../signalled && echo 1 && exit; touch ../signalled; kill -{name} $$"
    assert runner(command=["sh", "-c", script])().status == status


def test_a_number_in_quotes_in_json_is_a_number(runner):
    assert runner(command=["echo", '{"y": "1.5D+03"}'])().responses == {"y": 1500}

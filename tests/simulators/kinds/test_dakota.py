import pytest

from simulators.programs.dakota_files import parse_results
from simulators.protocol import RunFailed

# Reads the file by position and by tag, as drivers do, and exits non-zero although it succeeds.
DRIVER = """#!/bin/sh
awk 'NR == 1 { n = $1 } NR == 2 { first = $1 } $2 == "b" { b = $1 } $2 ~ /^ASV_/ { asv += $1 }
     END { printf "%.15E f\\n%d\\n", first * b, 10 * n + asv }' "$1" | tr E D > "$2"
exit 1
"""


def test_a_driver_works_unchanged(project, runner):
    project.write("driver.sh", DRIVER, executable=True)
    outcome = runner(("a", "b", "c"), ("y", "z"), dakota="./driver.sh")(a=0.1, b=3, c="mild")
    assert outcome.responses == {"y": pytest.approx(0.3, rel=1e-14), "z": 32}
    lines = (project.folder / "work/r1/params.in").read_text().splitlines()
    assert [" ".join(line.split()) for line in lines] == [
        "3 variables",
        "1.0000000000000001e-01 a",
        "3 b",
        "mild c",
        "2 functions",
        "1 ASV_1:y",
        "1 ASV_2:z",
        "1 derivative_variables",
        "1 DVV_1:a",
        "0 analysis_components",
        "7 eval_id",
        "0 metadata",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n",
        "1.5 -2",
        "1.5\ny\n-2\nz\n",
        '{"functions": {"z": -2, "y": 1.5}}',
        "  0.15D+01 obj_fn\r\n -.2d1 con_1\r\n",
        "-2 z\n1.5 y\n",
        "1.5 y\n-2 z\n3.3 cost\n",
        "1.5 f\n-2 g\n[ 1 2 ]\n[[ 1 0\n 0 1 ]]\n",
    ],
)
def test_results_in_each_form(text):
    parsed = parse_results(text, ["y", "z"])
    assert (parsed["y"], parsed["z"]) == (1.5, -2)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("FAIL\n", "reported a failure"),
        (" failed: mesh\n1\n2", "reported a failure"),
        ("1.5 y\n", "1 values"),
        ('{"fail": "true"}', "reported a failure"),
        ("1 2 3", "3 values"),
        ("error 1 2", "where a number belongs"),
        ("1\n*****\n", "where a number belongs"),
    ],
)
def test_results_that_are_failures(text, reason):
    with pytest.raises(RunFailed, match=reason):
        parse_results(text, ["y", "z"])


@pytest.mark.parametrize(
    ("script", "reason"), [("exit 0", "no results.out"), ('echo 1 >"$2"; kill -9 $$', "SIGKILL")]
)
def test_a_driver_that_crashes_or_writes_nothing_fails(project, runner, script, reason):
    project.write("driver.sh", f"#!/bin/sh\n{script}\n", executable=True)
    assert reason in runner(dakota=["driver.sh"])().reason


def test_names_with_spaces_and_lists_become_names_that_dakota_allows(project, runner):
    project.write("driver.sh", '#!/bin/sh\necho 1 other 5 tip_load > "$2"', executable=True)
    run = runner(("wing span",), ("tip load", "other"), dakota="driver.sh", constants={"k": [3, {"x": 4}]})
    assert run(**{"wing span": 2}).responses == {"tip load": 5, "other": 1}
    words = (project.folder / "work/r1/params.in").read_text().split()
    assert " ".join(words[:8]) == "3 variables 2 wing_span 3 k_1 4 k_2_x"


def test_curves_come_from_a_table_that_the_driver_writes(project, runner):
    script = '#!/bin/sh\nprintf "t,y\\n0,1\\n2,3\\n" > out.csv; echo 7 > "$2"'
    project.write("driver.sh", script, executable=True)
    outcome = runner(("a", "b"), ("y", "z"), dakota="driver.sh", output="out.csv", index="t")()
    assert outcome.responses == {"z": 7} and list(outcome.curves["y"].values) == [1, 3]


def test_the_users_own_parameters_and_results_files_are_left_alone(project, runner):
    project.write("case/params.in", "mine").write("case/results.out", "99").write("params.in", "mine")
    project.write("driver.sh", "#!/bin/sh\n", executable=True)
    assert "wrote no results.out" in runner(dakota="driver.sh", files=["case/*", "params.in"])().reason
    assert (
        (project.folder / "case/params.in").read_text()
        == (project.folder / "params.in").read_text()
        == "mine"
    )

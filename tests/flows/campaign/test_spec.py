import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfk_core.errors import InputError
from flows.config.campaign_file import load_campaign
from flows.config.inputs import read_inputs

CLEAN = """\
# Débit d'une pompe
factors:
  a: {low: 1e-3, high: 1}
  b:
    low: 0
    high: 1
responses: [y]
simulator:
  python: model.py:simulate
"""


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("  ", "\t").encode(),
        CLEAN.replace("  ", "\xa0\xa0").encode(),
        CLEAN.replace(": ", ":\t").replace("\n", " \t\n").encode(),
        CLEAN.replace("1e-3", ".001").replace("[y]", "y").encode(),
        ("---\n" + CLEAN + "validation:\n...\n").encode(),
    ],
)
def test_a_file_as_people_save_it_is_the_clean_one(project, content):
    clean = load_campaign(project.write("campaign.yaml", CLEAN).file).spec
    project.file.write_bytes(content)
    assert load_campaign(project.file).spec == clean
    assert clean.factors["a"].low == 0.001


def test_words_and_arguments_stay_as_written(project):
    text = """
    name: 1.10
    factors:
      on: &unit {low: 0, high: 1}
      no: {<<: *unit, high: 2}
      1: {levels: [on, no, 01, 1:30]}
    responses: [true]
    simulator: {command: [run, 1.10, {on}, 007, null], env: {DEBUG: 1}, timeout: 2h}
    """
    spec = load_campaign(project.write("campaign.yaml", text).file).spec
    assert (spec.name, list(spec.factors), spec.responses) == ("1.10", ["on", "no", "1"], ["true"])
    assert (spec.factors["no"].high, spec.factors["1"].levels) == (2, ["on", "no", "01", "1:30"])
    assert spec.simulator.command == ["run", "1.10", "{on}", "007", "null"]
    assert (spec.simulator.env, spec.simulator.timeout) == ({"DEBUG": "1"}, 7200)


BOMB = "a0: &a0 [x, x, x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("responses", "respones", "line 7: respones: unknown key. Did you mean 'responses'?"),
        ("    low", "    lo", "line 5: factors.b.lo: unknown key. Did you mean 'low'?"),
        ("low: 0", "low: 2", "line 4: factors.b: low (2) must be below high (1)"),
        ("low: 0", "low: zero", "line 5: factors.b.low: must be a valid number, not 'zero'"),
        ("low: 0", "low: nan", "factors.b.low: must be a finite number"),
        ("low: 0", "low: 0\n    scale: log", "a log scale needs low above 0"),
        ("{low: 1e-3, high: 1}", "[0, 1]", "factors.a: must be a block of keys such as {low: 0, high: 1}"),
        ("{low: 1e-3, high: 1}", "{distribution: normal}", "Did you mean 'norm'?"),
        ("{low: 1e-3, high: 1}", "{distribution: beta}", "the parameters of beta are a, b, loc, scale"),
        ("{low: 1e-3, high: 1}", "{distribution: norm, scale: 2}", "parameters: {loc: 5, scale: 2}"),
        ("{low: 1e-3, high: 1}", "{levels: [x, x]}", "a level is listed twice"),
        ("high: 1}", "high: 1", "from line 3"),
        ("simulate\n", "simulate\n\tretries: 1\n", "Line 10 is indented with a tab"),
        ("  b:", "  a:", "line 4: 'a' is also on line 3"),
        ("  b:", "  Seed:", "'Seed' is already the name of a column of the runs table"),
        ("[y]", "[a]", "responses[1]: 'a' is already the name of a factor"),
        ("  b:", "  c:", "simulate() takes no argument 'c'"),
        ("  a: {low: 1e-3, high: 1}\n", "", "simulate() needs 'a'"),
        ("model.py", "modle.py", "Did you mean 'model.py'?"),
        (":simulate", ":run", "has no attribute 'run'"),
        ("python: model.py:simulate", "builtin: borhole", "Did you mean 'borehole'?"),
        ("python: model.py:simulate", "command: [no-such-solver]", "no program 'no-such-solver'"),
        ("python: model.py:simulate", "command: [./model.py]", "is not executable"),
        ("python: model.py:simulate", "command: [echo, '{sed}']", "Did you mean {seed}?"),
        ("simulate\n", "simulate\n  table: x.csv\n", "give exactly one of python"),
        ("simulate\n", "simulate\n  replications: 0\n", "simulator.replications: must be greater"),
        ("simulate\n", "simulate\nstop: {target_error: soon}\n", "line 10: stop: The target_error is"),
        (
            "simulate\n",
            "simulate\nvalidation: {observations: no.csv}\n",
            "validation.observations: there is no",
        ),
        ("simulate\n", "simulate\nvalidation: {observations: x, tolerance: -1}\n", "validation.tolerance"),
        (
            "simulate\n",
            "simulate\nvalidation: {observations: x, tolerance: {z: 1}}\n",
            "'z' is not a response",
        ),
        ("simulate\n", "simulate\nvalidation: {observations: x, alpha: 1e-6}\n", "validation.alpha"),
        (
            "simulate\n",
            "simulate\nvalidation: {observations: x, realisations: 99, replications: 9}\n",
            "Give only one",
        ),
        (
            "simulate\n",
            "simulate\n  deterministic: true\nvalidation: {observations: x, realisations: 99}\n",
            "needs a noisy simulator",
        ),
        (CLEAN, "", "is not a campaign"),
        (CLEAN, "[" * 100_000, "nested more than 20 levels"),
        (CLEAN, BOMB, "Use fewer aliases"),
        (CLEAN, "a: &a [*a]", "Use fewer aliases"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_refused_with_its_place_and_cause(project, old, new, message):
    project.write("campaign.yaml", CLEAN.replace(old, new, 1))
    with pytest.raises(InputError, match=r"campaign\.yaml.*" + re.escape(message)):
        read_inputs(project.file, None)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("a,b,yy\n1,1,1\n", "'y'"),
        ("a,b,y\n1,1,1\n1,1,high\n", "line 3"),
        ("a,b,y\n1,1,1\n1,1.5,1\n", "line 3: 'b' takes whole numbers"),
        ("a,b,y\n", "no data"),
        ("a,b,y\n1,1,\n", "no measurements of 'y'"),
    ],
)
def test_bad_observations_are_refused(project, table, message):
    factors = {"a": {"low": 0, "high": 1}, "b": {"low": 0, "high": 3, "type": "integer"}}
    project.set(factors=factors).observe().write("seen.csv", table)
    with pytest.raises(InputError, match=rf"seen\.csv.*{message}"):
        read_inputs(project.file, None)


def test_rows_marked_as_failed_are_left_out_of_both_tables(project):
    rows = "a,b,y,Status\n0,0,1,ok\n0,1,-999,FAILED\n1,0,2,\n1,1,-999,Timed out\n"
    project.set(simulator={"table": "runs.csv"}).observe().write("seen.csv", rows).write("runs.csv", rows)
    inputs = read_inputs(project.file, None)
    assert inputs.table["y"].tolist() == inputs.observed["y"].tolist() == [1, 2]
    assert sum("left out 2 of 4 rows" in note for note in inputs.notes) == 2


def test_bad_input_exits_2_before_any_run_or_server(project, dfk, dead_url):
    project.observe().write("seen.csv", "a,b,y\n1,1,1\n1,1,high\n")
    # A server that does not answer would give status 4, had the command got that far.
    done = dfk("run", project.file, "--json", env={"PREFECT_API_URL": dead_url})
    assert done.returncode == 2 and "line 3" in json.loads(done.stdout)["error"]
    assert "Traceback" not in done.stderr and not project.out.exists() and not project.calls()


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("typos") / "campaign.yaml"


@given(
    st.lists(
        st.tuples(st.integers(0, len(CLEAN)), st.text("{}[]:,-&*!?#'\"\n\t 0e.a", max_size=3)), max_size=4
    )
)
def test_any_typo_loads_or_is_refused_by_name(scratch, typos):
    text = CLEAN
    for position, typo in typos:
        text = text[:position] + typo + text[position + 1 :]
    scratch.write_text(text, encoding="utf-8")
    try:
        assert load_campaign(scratch).spec.responses
    except InputError as error:
        assert str(error).startswith(str(scratch))

"""Campaigns whose simulator cannot run everywhere, with constraints and without."""

import warnings

import pytest

from dfk_core.errors import InputError
from dfk_core.kriging import ExtrapolationWarning
from flows import predict
from flows.config.inputs import read_inputs

pytestmark = pytest.mark.slow

TRIANGLE = "if a + b > 1: raise ValueError('fractions exceed 1')"
EXACT = {"python": "model.py:simulate", "deterministic": True}


@pytest.mark.parametrize("method", ["sfflhd", "dfk", "adaptive"])
def test_no_run_breaks_a_constraint(project, run_campaign, method):
    project.model(TRIANGLE).set(constraints=["a + b <= 1"], design={"method": method}, stop={"max_runs": 24})
    result = run_campaign(project.set(simulator=EXACT).file)
    assert (result.design_runs, result.failed_runs, result.warnings) == (24, 0, [])
    with pytest.warns(ExtrapolationWarning, match='"a . b <= 1" is not met in 1 of 2 rows'):
        predict(result, {"a": [0.9, 0.2], "b": [0.9, 0.2]})


def test_the_error_is_that_within_the_constraints(project, run_campaign):
    project.model("y = math.sin(9 * a) * math.cos(7 * b)").set(constraints="a + b <= 0.5", simulator=EXACT)
    result = run_campaign(project.set(stop={"max_runs": 32}).file)
    with pytest.warns(ExtrapolationWarning):
        outside = predict(result, {"a": 0.7, "b": 0.7}).table["y_sd"][0]
    assert result.responses["y"]["rimse"] < outside / 10


@pytest.mark.parametrize("method", ["sfflhd", "adaptive"])
def test_a_failing_region_is_named_and_avoided(project, run_campaign, method):
    project.model(TRIANGLE).set(design={"method": method}, stop={"max_runs": 64}, simulator=EXACT)
    result, runs = run_campaign(project.file), project.runs()
    assert (result.state, len(runs), runs["run_id"].nunique()) == ("finished", 64, 64)
    assert (runs["status"][32:] != "ok").mean() <= 0.2
    assert "The simulator fails where a + b > 1" in result.warnings[0]
    with pytest.warns(ExtrapolationWarning, match="failed where a . b > 1"):
        predict(project.out, {"a": 0.9, "b": 0.9})
    with warnings.catch_warnings(action="error"):
        predict(project.out, {"a": 0.3, "b": 0.3})

    (project.out / "result.json").unlink()
    assert run_campaign(project.file).new_runs == 0
    assert project.runs().equals(runs)


def test_among_few_levels_no_site_is_run_twice(project, run_campaign):
    whole = {"low": 0, "high": 6, "type": "integer"}
    project.model("if a > 3: raise ValueError('too many')").set(factors={"a": whole, "b": whole})
    project.write("model.py", project.folder.joinpath("model.py").read_text().replace("b, seed", "b, seed=0"))
    run_campaign(project.set(stop={"max_runs": 48}, simulator=EXACT).file)
    runs = project.runs()
    assert not runs.duplicated(["a", "b"]).any() and (runs["status"] == "ok").sum() == 28


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (["a < 1", "a + c < 1"], r"line \d+: constraints\[2\]: .*'c' is not a factor"),
        (["a + b > 3"], "constraints: No region within the factors' ranges"),
    ],
)
def test_a_faulty_constraint_is_told_with_its_line(project, constraints, message):
    with pytest.raises(InputError, match=message):
        read_inputs(project.set(constraints=constraints).file, None)

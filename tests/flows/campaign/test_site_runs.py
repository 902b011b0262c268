"""The `validation` block: replications in stages, and the errors that it declares."""

import math
import random

import pandas as pd
import pytest

from dfk_core.errors import InputError
from flows.config.inputs import read_inputs

pytestmark = pytest.mark.usefixtures("blank_report")


def test_replications_stop_at_the_first_stage_that_settles_the_verdict(project, run_campaign):
    result = run_campaign(project.observe(count=12, tolerance=1).file)
    assert (result.verdict, result.validation_runs) == ("valid", 12 * 9)


def test_replications_go_on_while_the_runs_are_what_is_short(project, run_campaign):
    # Precise measurements of the mean, and a simulator whose own noise is 20 times theirs.
    project.model("y += random.Random(seed + 1).gauss(0, 1)")
    result = run_campaign(project.observe(count=12, noise_sd=0.05, tolerance=0.6).file)
    assert result.validation_runs in (12 * 19, 12 * 39)
    assert len(project.calls()) == len(set(project.calls())) == result.runs

    # Runs that are stored stay in the verdict, though a wider tolerance would need fewer.
    again = run_campaign(project.observe(count=12, noise_sd=0.05, tolerance=20).file)
    assert (again.verdict, again.new_runs, again.validation_runs) == ("valid", 0, result.validation_runs)


def test_a_declared_group_and_growing_observations_reach_the_verdict(project, run_campaign):
    project.write("model.py", "import math\ndef simulate(a, b): return math.sin(3 * a) + b * b")
    rng, rows = random.Random(3), []
    for specimen in "ABCDEFG":
        a, b, offset = rng.random(), rng.random(), rng.gauss(0, 0.3)
        rows += [(specimen, a, b, math.sin(3 * a) + b * b + offset + rng.gauss(0, 0.01)) for _ in range(5)]
    table = pd.DataFrame(rows, columns=["specimen", "a", "b", "y"])
    table[:30].to_csv(project.folder / "lab.csv", index=False)

    undeclared = run_campaign(project.set(validation={"observations": "lab.csv"}).file)
    assert any("specimen" in warning for warning in undeclared.warnings)
    table.to_csv(project.folder / "lab.csv", index=False)
    declared = run_campaign(project.set(validation={"observations": "lab.csv", "group": "specimen"}).file)
    assert declared.verdict == "not-rejected"
    assert any("from 30 to 35" in warning and "sequential: true" in warning for warning in declared.warnings)


@pytest.mark.parametrize(
    ("declared", "cause"),
    [
        ({"group": "batch"}, "batch"),
        ({"setting_sd": {"c": 0.1}}, "'c'"),
        ({"systematic_sd": "lots"}, "lots"),
        ({"criteria": ["nsa >= 0.5"]}, "nsa"),
        ({"correlation": 0.5}, "Name the index"),
    ],
)
def test_a_declaration_that_cannot_be_used_is_refused_before_any_run(project, declared, cause):
    with pytest.raises(InputError, match=cause):
        read_inputs(project.observe(**declared).file, None)


def test_the_ball_drop_without_drag_is_invalid_for_the_high_drops(project, run_campaign, published):
    project.write("model.py", "def simulate(height): return (2 * height / 9.81) ** 0.5")
    observations = str(published("ball_drop/ball.csv"))
    project.set(
        factors={"height": {"low": 0.1, "high": 4.5}},
        responses=["time"],
        validation={"observations": observations, "read": {"names": ["height", "time"]}},
    )
    result = run_campaign(project.file)
    assert result.verdict == "invalid" and "below" in result.reason and "height is at least" in result.reason

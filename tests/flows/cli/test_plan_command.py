import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from dfk_core.errors import InputError
from flows.cli.app import app


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plan(*arguments):
    result = CliRunner().invoke(app, ["plan", *map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


def test_a_plan_in_words_with_its_table_and_picture(dfk, tmp_path):
    money = ["--budget", 700, "--cost", 100, "--cost-step", 10, "--past-budget", "--variance", "50%"]
    done = dfk(
        "plan",
        "--factor",
        "cost=0.1:0.5:5",
        "--factor",
        "load=1:5:5",
        *money,
        "--out",
        "p.csv",
        "--plot",
        "p.svg",
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "Plan: 13 of 25 points, for 2,080." in done.stdout
    assert "pays for the first 5" in done.stdout
    table = pd.read_csv("p.csv")
    assert table.loc[4, ["cost", "load", "cost_in_plan", "budget_left"]].tolist() == [0.3, 3, 140, 100]
    assert "end of the budget" in (tmp_path / "p.svg").read_text()


def test_json_has_the_size_and_the_points():
    result = plan("--levels", "5,5", "--variance", 66)
    assert result["size"] == len(result["points"]) == len(result["steps"]) == 16
    assert result["points"][4] == {"x1": 3, "x2": 3}


def test_a_campaigns_factors_keep_their_kinds(root):
    points = pd.DataFrame(
        plan(root / "data" / "manufacturing_monte_carlo", "--levels", 3, "--variance", 100)["points"]
    )
    assert sorted(set(points["investment"])) == [8000, 10000, 12000]
    assert sorted(set(points["life"])) == [8, 10, 12]


def test_a_written_plan_can_be_handed_back_as_done():
    factors = ["--factor", "a=0:1:4", "--factor", "steel=mild,tool"]
    whole = plan(*factors, "--variance", 100)["points"]
    plan(*factors, "--tests", 5, "--out", "first.xlsx")
    assert plan(*factors, "--variance", 100, "--done", "first.xlsx")["points"] == whole[5:]


def test_forbidden_points_by_table_and_by_rule(tmp_path):
    (tmp_path / "no.csv").write_text("A;steel\n0,333;mild\n1;\n0,5;tool\n")
    rule = ["--forbid-if", "a < 0.1 and steel == 'tool'"]
    result = plan(
        "--factor", "a=0:1:4", "--factor", "steel=mild,tool", "--variance", 100, "--forbid", "no.csv", *rule
    )
    left = {(round(3 * point["a"]), point["steel"]) for point in result["points"]}
    assert left == {(0, "mild"), (1, "tool"), (2, "mild"), (2, "tool")}
    assert "line 4: not on the grid" in result["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Give a campaign file"),
        ("--levels 5,x", "'x' is not a number"),
        ("--levels 2.5", "whole number"),
        ("--levels 1000,1000,1000", "limit is 1,000,000"),
        ("--levels 5 --budget 5 --cost 10", "least budget is 10"),
        ("--levels 5 --cost 0", "above 0"),
        ("--levels 5 --cost-ratio 2", "--cost"),
        ("--levels 5 --cost 1 --cost-ratio 2 --cost-step 1", "not both"),
        ("--levels 5 --forbid-if y>2", "Cannot read the condition"),
        ("--levels 5 --forbid-if x1+2", "not true or false"),
        ("--levels 5 --plot curve.gif", r"\.png"),
        ("--factor a=5:1:3", "low end"),
        ("--factor a=1:5", "NAME=LOW:HIGH:LEVELS"),
        ("--factor a=0,5:1,5:3", "decimals with a point"),
        ("--factor a=1,1.0", "listed twice"),
        ("--factor a=1,2 --factor a=1,3", "'a' twice"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        plan(*arguments.split())


def test_a_campaign_without_factors_is_refused(tmp_path):
    (tmp_path / "c.yaml").write_text("factors: {}\nresponses: [y]\nsimulator: {manual: true}\n")
    with pytest.raises(InputError, match="at least one factor"):
        plan("c.yaml")


def test_close_levels_are_printed_apart_and_a_stray_word_among_levels_is_warned_of():
    factors = ["--factor", "hertz=1000000.1:1000000.5:5", "--factor", "size=1,2,five"]
    done = CliRunner().invoke(app, ["plan", *factors], catch_exceptions=False)
    assert "1000000.1" in done.stdout and "1000000.5" in done.stdout and "categories" in done.stderr

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError
from dfk_core.kriging import Emulator, Kriging
from flows.cli.app import app


def stress(frame):
    return frame["load"] ** 2 + 3 * frame["speed"] + 5 * (frame["steel"] == "mild")


def call(*arguments):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False)


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"load": 4 * rng.random(50), "speed": rng.random(50), "steel": ["mild", "hard"] * 25}
    )
    frame.assign(stress=stress(frame)).to_csv("runs.csv", index=False)
    return frame


@pytest.fixture
def model(runs):
    assert call("fit", "runs.csv", "--response", "stress", "--out", "m.npz").exit_code == 0


def test_fit_then_predict_in_the_users_units(dfk, runs, tmp_path):
    fitted = dfk("fit", "runs.csv", "--response", "stress", "--out", "m.npz", "--sensitivity", "--json")
    result = json.loads(fitted.stdout)
    assert result["factors"] == ["load", "speed", "steel"]
    shares = {name: index["total"] for name, index in result["sensitivity"].items()}
    assert shares["load"] > shares["steel"] > shares["speed"] > 0

    (tmp_path / "p.csv").write_text("note;Steel;SPEED;load\na;mild;0,5;2\nb;hard;;1\nc;hard;0,5;4,5\n")
    predicted = dfk("predict", "m.npz", "p.csv", "--out", "out.csv")
    assert predicted.returncode == 0
    assert "'load' is outside the range" in predicted.stderr
    assert "line 3" in predicted.stderr
    out = pd.read_csv("out.csv")
    assert list(out["note"]) == ["a", "b", "c"]
    np.testing.assert_allclose(out["stress_mean"], [10.5, np.nan, 21.75], atol=0.1)
    assert out["stress_sd"][2] > out["stress_sd"][0]


def test_predict_from_a_campaigns_folder(model, runs, tmp_path):
    (tmp_path / "store.json").write_text('{"format": 1}')
    (tmp_path / "result.json").write_text(json.dumps({"responses": {"stress": {"model": "m.npz"}}}))
    assert call("predict", ".", "runs.csv", "--out", "out.parquet").exit_code == 0
    np.testing.assert_allclose(pd.read_parquet("out.parquet")["stress_mean"], stress(runs), atol=0.01)
    with pytest.raises(InputError, match="Did you mean 'stress'"):
        call("predict", ".", "runs.csv", "--out", "out.csv", "--response", "stres")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y\n1,2\n", [], "at least 2 rows"),
        ("y\n1\n2\n", [], "0 factors"),
        ("id,x,y\na,1,2\nb,2,3\nc,3,5\n", [], "'id' has a different text in every row"),
        ("x,y\n1,2\n2,3\n", ["--kernel", "gausian"], "Did you mean 'gaussian'"),
        ("x,y\n1,-2\n2,3\n", ["--transform", "log"], "one sign"),
        ("x,y\n1,2\n2,3\n", ["--factors", "x,Y"], "cannot be a factor"),
        ("x,y\n1,2\n2,3\n", ["--out", "bad.csv"], "would overwrite"),
        ("x,y\n1,2\n2,3\n", ["--out", "lab.csv"], "names a table"),
        ("x,y\n1,2\ninf,3\n2,5\n", [], "line 3: 'x' is infinite"),
    ],
)
def test_fit_refuses(tmp_path, monkeypatch, text, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        call("fit", "bad.csv", "--response", "y", "--out", "m.npz", *options)
    assert not (tmp_path / "m.npz").exists()


@pytest.mark.parametrize(
    ("source", "text", "message"),
    [
        ("m.npz", "load,speed,steel\n1,0.5,mlid\n", r"p\.csv.*Did you mean 'mild'"),
        ("m.npz", "load,steel\n1,mild\n", "speed"),
        ("runs.csv", "load,speed,steel\n1,0.5,mild\n", "not a dfk model"),
        (".", "load,speed,steel\n1,0.5,mild\n", "not a campaign's folder"),
    ],
)
def test_predict_refuses(model, tmp_path, source, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        call("predict", source, "p.csv", "--out", "out.csv")


@pytest.mark.parametrize("method", ["dual", "regression"])
def test_effects_what_if_and_break_even(runs, tmp_path, method):
    fitted = call(
        "fit", "runs.csv", "--response", "stress", "--out", "m.npz", "--method", method, "--effects"
    )
    assert fitted.stdout.index("load x load") > fitted.stdout.index("steel=mild") > 0

    held = ["--set", "steel=mild", "--set", "speed=0.5", "--break-even", "load", "--target", "15.5"]
    answer = json.loads(call("predict", "m.npz", *held, "--json").stdout)["prediction"]
    assert answer["stress_mean"] == pytest.approx(answer["load"] ** 2 + 6.5)
    assert answer["stress_break_even_load"] == pytest.approx(3)
    assert "stress reaches 15.5 at load = 3 " in call("predict", "m.npz", *held).stdout

    (tmp_path / "p.csv").write_text("load,steel\n2,hard\n,hard\n3,mild\n")
    asked = ["--set", "load=+10%", "--break-even", "speed", "--target", "6.34"]
    done = call("predict", "m.npz", "p.csv", *asked, "--out", "out.csv")
    out = pd.read_csv("out.csv")
    np.testing.assert_allclose(out["stress_change"], [0.84, np.nan, 1.89])
    np.testing.assert_allclose(out["stress_break_even_speed"], [0.5, np.nan, np.nan])
    assert "In 1 of 2 rows, stress does not reach 6.34" in done.stderr


def test_fit_takes_only_the_good_design_runs_of_a_campaigns_folder(model, runs, tmp_path):
    (tmp_path / "store.json").write_text('{"format": 1}')
    (tmp_path / "result.json").write_text(json.dumps({"responses": {"stress": {"model": "m.npz"}}}))
    (tmp_path / "runs").mkdir()
    stored = runs.assign(
        stress=stress(runs), purpose=["design"] * 45 + ["validation"] * 5, status="ok", seed=1
    )
    stored.loc[0, ["status", "stress"]] = "failed", np.nan
    stored.to_parquet(tmp_path / "runs" / "part.parquet")
    for options, factors in (([], ["load", "speed", "steel"]), (["--factors", "load"], ["load"])):
        fitted = call(
            "fit", ".", "--response", "stress", "--method", "dual", "--out", "d.npz", "--json", *options
        )
        assert (json.loads(fitted.stdout)["runs"], json.loads(fitted.stdout)["factors"]) == (44, factors)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit runs.csv --response stress --out d.npz --method duel", "Did you mean 'dual'"),
        ("fit runs.csv --response stress --out d.npz --distance 1", "goes with --method dual"),
        ("fit runs.csv --response stress --out d.npz --method dual --distance 0", "above 0"),
        ("predict m.npz runs.csv", "--out"),
        ("predict m.npz --set lod=1", "Did you mean 'load'"),
        ("predict m.npz --set load=10%", "signed change"),
        ("predict m.npz --set load", "NAME=VALUE"),
        ("predict m.npz --break-even steel", "is a category"),
        ("predict m.npz --target 3", "--break-even"),
    ],
)
def test_questions_that_cannot_be_answered_are_refused(model, arguments, message):
    with pytest.raises(InputError, match=message):
        call(*arguments.split())


def test_a_column_that_never_changes_is_no_factor(runs):
    runs.assign(remarks="checked", rig=2, stress=stress(runs)).to_csv("runs.csv", index=False)
    fitted = call(
        "fit", "runs.csv", "--response", "stress", "--method", "regression", "--out", "m.npz", "--json"
    )
    assert json.loads(fitted.stdout)["factors"] == ["load", "speed", "steel"]
    assert "left out 'remarks', 'rig'" in fitted.stderr


def test_the_number_of_a_replication_is_no_factor_unless_it_is_named(runs):
    runs.assign(Seed=range(50), stress=stress(runs)).to_csv("runs.csv", index=False)
    command = [
        "fit",
        "runs.csv",
        "--response",
        "stress",
        "--method",
        "regression",
        "--out",
        "m.npz",
        "--json",
    ]
    assert json.loads(call(*command).stdout)["factors"] == ["load", "speed", "steel"]
    assert json.loads(call(*command, "--factors", "load,seed").stdout)["factors"] == ["load", "seed"]


@pytest.mark.parametrize("options", [[], ["--factors", "load,speed,steel"]])
def test_failed_runs_are_not_fitted_whatever_number_they_hold(runs, options):
    table = runs.assign(run=range(1, 51), stress=stress(runs), Status="ok")
    table.loc[49, ["stress", "Status"]] = 0, "FAILED"
    table.to_csv("runs.csv", index=False)
    fitted = call(
        "fit", "runs.csv", "--response", "stress", "--method", "dual", "--out", "m.npz", "--json", *options
    )
    assert json.loads(fitted.stdout)["runs"] == 49 and json.loads(fitted.stdout)["cv_rmse"] < 1e-9
    assert ("'run' counts the rows" in fitted.stderr) == (not options)


def test_predict_keeps_labels_and_its_input_and_takes_levels_in_any_case(model, tmp_path):
    (tmp_path / "p.csv").write_text("part,land,load,speed,steel\n007,NA,2,0.5,MILD\n010,ZA,2,0.5,Hard\n")
    call("predict", "m.npz", "p.csv", "--out", "out.csv")
    out = pd.read_csv("out.csv", dtype={"part": str}, keep_default_na=False)
    assert (list(out["part"]), list(out["land"])) == (["007", "010"], ["NA", "ZA"])
    np.testing.assert_allclose(out["stress_mean"], [10.5, 5.5], atol=0.01)
    with pytest.raises(InputError, match="overwrite an input"):
        call("predict", "m.npz", "p.csv", "--out", "p.csv")


def test_sensitivity_is_over_the_levels_that_a_campaigns_factor_takes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    space = FactorSpace((Factor("a", levels=(0, 1)), Factor("b")))
    runs = space.decode(np.random.default_rng(0).random((40, 2)))
    runs = runs.assign(y=runs["a"] + runs["b"], purpose="design", status="ok")
    Emulator(space, "y", Kriging().fit(space.encode(runs), runs["y"])).save("m.npz")
    (tmp_path / "store.json").write_text('{"format": 1}')
    (tmp_path / "result.json").write_text(json.dumps({"responses": {"y": {"model": "m.npz"}}}))
    (tmp_path / "runs").mkdir()
    runs.to_parquet("runs/part.parquet")
    fitted = call("fit", ".", "--response", "y", "--out", "d.npz", "--sensitivity", "--json")
    # The variances are 1/4 and 1/12.
    assert json.loads(fitted.stdout)["sensitivity"]["a"]["first"] == pytest.approx(0.75, abs=0.01)

"""`dfk calibrate`, and `dfk predict` on what it writes, with the heater example's tables."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from dfk_core.errors import InputError
from flows.cli.app import app

COMMAND = "calibrate --observed lab.csv --simulated runs.csv --response temperature --parameter capacity"


def invoke(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def copy_tables(root, folder):
    shutil.copy(root / "data" / "heater" / "synthetic_observations.csv", folder / "lab.csv")
    shutil.copy(root / "data" / "heater" / "runs.csv", folder)


@pytest.fixture
def tables(root, tmp_path, monkeypatch):
    copy_tables(root, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def calibrated(root, dfk, tmp_path_factory):
    folder = tmp_path_factory.mktemp("heater")
    copy_tables(root, folder)
    options = "--tolerance 1.5 --out model.npz --draws draws.parquet --report report.html --json"
    done = dfk(*f"{COMMAND} --parameter conductance=0.8:1.6 {options}".split(), cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder, json.loads(done.stdout)


def test_the_parameters_that_made_the_data_are_found(calibrated):
    folder, found = calibrated
    for name, truth in {"conductance": 1.1, "capacity": 450}.items():
        parameter = found["parameters"][name]
        assert 0.96 * truth < parameter["lower"] < truth < parameter["upper"] < 1.04 * truth
        assert pd.read_parquet(folder / "draws.parquet")[name].median() == pytest.approx(
            parameter["estimate"]
        )
    assert found["parameters"]["conductance"]["prior"][0] == 0.8
    assert (found["runs"], found["validation"]["verdict"]) == (48, "valid")


def test_the_report_shows_the_posterior_and_the_fit(calibrated):
    page = (calibrated[0] / "report.html").read_text()
    for words in (
        "Prior and posterior",
        "Parameters in pairs",
        "before and after",
        "What remains",
        "held out",
    ):
        assert words in page


def test_predictions_are_of_the_calibrated_and_the_corrected_model(calibrated, monkeypatch):
    monkeypatch.chdir(calibrated[0])
    pd.DataFrame({"power": [25, 45], "time": [300, 1500]}).to_csv("at.csv", index=False)
    invoke("predict model.npz at.csv --out predicted.csv")
    table = pd.read_csv("predicted.csv")
    truth = 20 + table["power"] / 1.1 * (1 - np.exp(-table["time"] * 1.1 / 450))
    for name in ("temperature", "temperature_corrected"):
        assert table[f"{name}_mean"].to_numpy() == pytest.approx(truth, abs=0.3)
        assert (table[f"{name}_upper"] - table[f"{name}_lower"]).between(0.05, 1.5).all()
    changed = json.loads(invoke("predict model.npz --set power=+10% --set time=1800 --json").stdout)
    assert changed["prediction"]["temperature_change"] == pytest.approx(3.5 / 1.1, abs=0.15)
    assert "temperature_corrected" in invoke("predict model.npz").stdout
    with pytest.raises(InputError, match="'capacity' is a parameter"):
        invoke("predict model.npz --set capacity=400")


def test_a_held_out_file_that_disagrees_ends_as_invalid(tables):
    lab = pd.read_csv("lab.csv")
    lab.assign(temperature=lab["temperature"] + 4).to_csv("other.csv", index=False, sep=";", decimal=",")
    done = invoke(f"{COMMAND} --parameter conductance --no-discrepancy --tolerance 1.5 --holdout other.csv")
    assert done.exit_code == 1 and "64 rows of another table judged it" in done.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--parameter power", "'power' is also a column of the observations"),
        ("--parameter conductanse", "conductance"),
        ("--parameter capacity", "names 'capacity' twice"),
        ("--parameter conductance=1-2", "write the range as in conductance=0.5:2"),
        ("--parameter conductance=2:1", "is empty"),
        ("--parameter conductance --holdout absent.csv", "absent.csv"),
        ("--parameter conductance --draws runs.csv", "runs.csv"),
        ("--parameter conductance --out model.csv", "End it in .npz"),
    ],
)
def test_bad_options_are_refused_with_their_cause(tables, options, message):
    with pytest.raises(InputError, match=message):
        invoke(f"{COMMAND} {options}")


def test_a_stray_word_does_not_turn_a_parameter_into_a_category(tables):
    runs = pd.read_csv("runs.csv", dtype=str)
    runs.loc[5, "capacity"] = "ditto"
    runs.to_csv("runs.csv", index=False)
    with pytest.raises(InputError, match="ditto"):
        invoke(f"{COMMAND} --parameter conductance")

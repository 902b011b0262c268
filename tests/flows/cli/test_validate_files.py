"""`dfk validate` on files as people bring them: pairs, dates, limits, and published data left unedited."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from dfk_core import InputError, validate
from dfk_core.tables import ReadOptions
from flows.cli.app import app
from flows.validation_files.tables import Columns
from flows.validation_files.two_files import read_two_files

FILES = ["--observed", "lab.csv", "--simulated", "runs.csv", "--response", "y"]
PAIRS = ["--pairs", "pairs.csv", "--measured", "test", "--predicted", "model"]
DAYS = pd.date_range("2024-01-01", periods=120)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    done = CliRunner().invoke(app, ["validate", *map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def save(name, **columns):
    pd.DataFrame(columns).to_csv(name, index=False)


def noise(count, sd=0.1):
    return np.random.default_rng(0).normal(0, sd, count)


def tables(observed, simulated, factors=None, **options):
    save("lab.csv", **observed)
    save("runs.csv", **simulated)
    return read_two_files(Path("lab.csv"), Path("runs.csv"), Columns(["y"], factors), ReadOptions(**options))


def test_each_flag_is_the_keyword_of_that_name():
    x = np.tile(np.arange(1.0, 7), 4)
    lab = pd.DataFrame({"x": x, "y": (2 * x + noise(24)).round(6), "day": np.repeat(list("abcd"), 6)})
    runs = pd.DataFrame({"x": x[:6], "y": 2 * x[:6]})
    lab.to_csv("lab.csv", index=False)
    runs.to_csv("runs.csv", index=False)
    flags = "--group day --systematic-sd 2% --numerical-sd 0.05 --setting-sd x=0.01 --fitted 1 --sequential"
    found = run(*FILES, *flags.split(), "--tolerance", 2, "--criterion", "nse>=0.5", "--criterion", "rmse<1")
    keywords = {"systematic_sd": "2%", "numerical_sd": 0.05, "setting_sd": {"x": 0.01}, "fitted": 1}
    expected = validate(
        lab, runs, ["x"], "y", 2, group="day", sequential=True, criteria=["nse>=0.5", "rmse<1"], **keywords
    ).to_dict()
    for key in ("verdict", "assumptions", "budget", "criteria", "discrepancy"):
        assert found["responses"]["y"][key] == expected["responses"]["y"][key]


def test_non_detects_count_only_where_the_model_is_above_the_limit():
    x = np.linspace(0.1, 2, 40)
    measured = x + noise(40, 0.05)
    save("runs.csv", x=x, y=x)
    save("lab.csv", x=x, y=["<0.8" if value < 0.8 else value for value in measured])
    assert run(*FILES, "--noise-sd", 0.05)["verdict"] == "not-rejected"
    save("lab.csv", x=x, y=["<0.8" if value < 1.3 else value for value in measured])
    assert run(*FILES, "--noise-sd", 0.05)["verdict"] == "invalid"


@pytest.mark.parametrize(("gain", "verdict"), [(1, "valid"), (1.3, "invalid")])
def test_pairs(gain, verdict):
    model = np.tile(np.linspace(10, 50, 15), 2)
    save("pairs.csv", test=[*(gain * model * (1 + noise(30, 0.01))), 5], model=[*model, None])
    result = run(*PAIRS, "--tolerance", "10%")
    assert (result["verdict"], result["factors"]) == (verdict, ["model"])
    assert "left out 1 of 31 rows" in " ".join(result["warnings"])


def test_pairs_along_a_date_are_a_curve_and_a_copy_is_refused():
    model = 10 + np.sin(np.arange(120) / 9)
    save("pairs.csv", day=DAYS.strftime("%d.%m.%Y"), test=model + noise(120), model=model)
    assert run(*PAIRS)["responses"]["test"]["history"]["points"] == 120
    save("pairs.csv", test=model, model=model)
    with pytest.raises(InputError, match="equal in every row"):
        run(*PAIRS)


def test_a_copy_of_a_record_is_refused():
    for name in ("lab.csv", "runs.csv"):
        save(name, date=DAYS, y=noise(120))
    with pytest.raises(InputError, match="same data"):
        run(*FILES)


@pytest.mark.parametrize(
    "spelled",
    [DAYS.strftime("%Y-%m-%d 00:00:00"), DAYS.strftime("%m/%d/%y"), 45292 + np.arange(120)],
    ids=["midnight", "American", "Excel"],
)
def test_a_shared_date_becomes_the_index(spelled):
    found = tables({"Day": spelled, "y": 1.0}, {"day": DAYS, "y": 2.0})
    assert (found.index, found.factors) == ("Day", [])
    assert found.observed["Day"].tolist() == found.simulated["Day"].tolist() == list(DAYS)


def test_a_date_named_as_a_factor_is_warned_of_and_midnight_still_matches():
    days = DAYS[:10]
    found = tables({"day": days.strftime("%Y-%m-%d 00:00"), "y": 1.0}, {"day": days, "y": 2.0}, ["day"])
    assert found.index is None and "--index 'day'" in found.warnings[0]
    assert found.observed["day"].tolist() == found.simulated["day"].tolist()


def test_a_long_record_is_judged_along_its_dates_even_if_they_are_named_as_a_factor():
    days = pd.date_range("2020-01-01", periods=60)
    found = tables({"day": days.strftime("%d/%m/%Y"), "y": 1.0}, {"day": days, "y": 2.0}, ["day"])
    assert (found.index, found.factors) == ("day", [])
    assert len(found.warnings) == 1 and "--index 'day'" in found.warnings[0]


def test_local_times_beside_utc():
    sides = {"time": DAYS + pd.Timedelta(hours=9), "y": 1.0}, {"time": DAYS.tz_localize("UTC"), "y": 2.0}
    assert "--time-zone" in tables(*sides).warnings[0]
    found = tables(*sides, time_zone="Asia/Tokyo")
    assert (found.observed["time"].tolist(), found.warnings) == (list(DAYS), [])


@pytest.mark.parametrize("order", [["load", "time"], ["time", "load"], ["shuffle"]])
def test_settings_label_the_curves_and_other_outputs_do_not(order):
    rows = pd.DataFrame({"load": np.repeat([1, 2, 3], 20), "time": np.tile(np.arange(20.0), 3)})
    rows = rows.assign(heat=rows.load * rows.time, valve=rows.time > 9, y=1.0, shuffle=noise(60))
    rows = rows.sort_values(order).drop(columns="shuffle")
    found = tables(rows.drop(columns="valve") if order != ["load", "time"] else rows, rows)
    assert (found.index, found.factors) == ("time", ["load"])


def test_an_empty_cell_does_not_turn_a_setting_into_an_output():
    rows = pd.DataFrame({"load": np.repeat([1.0, 2, 3], 20), "time": np.tile(np.arange(20.0), 3), "y": 1.0})
    assert tables(rows, rows.assign(load=rows.load.mask(rows.index == 7))).factors == ["load"]


@pytest.mark.parametrize(
    "columns",
    [
        {"time": np.tile([10.0, 20, 30], 4), "load": np.repeat([1, 2, 3, 4], 3)},
        {"time": np.random.default_rng(1).random(30), "load": np.random.default_rng(2).random(30)},
        {"time": np.repeat(np.arange(10.0), 5)},
    ],
    ids=["few levels", "space-filling", "replicated"],
)
def test_a_time_that_is_a_setting_stays_a_factor(columns):
    found = tables({**columns, "y": 1.0}, {**columns, "y": 2.0})
    assert (found.index, found.factors) == (None, list(columns))


def test_the_days_of_tests_and_runs_are_no_index():
    x = np.arange(12.0)
    found = tables({"date": DAYS[:12], "x": x, "y": 1.0}, {"date": DAYS[-12:], "x": x, "y": 2.0})
    assert (found.index, found.factors) == (None, ["x"])


def test_a_rename_that_matches_nothing_is_warned_of():
    found = tables({"x": [1, 2], "y": 1.0}, {"x": [1, 2], "y": 2.0}, columns={"lode": "load"})
    assert "'lode', which no table has" in found.warnings[0]


def test_the_fire_pairs(published):
    path = published("fire/FDS_HGL_Temperature_No_Ventilation_Points.csv")
    result = run("--pairs", path, "--measured", "Measured Value", "--predicted", "Predicted Value")
    (detail,) = result["responses"].values()
    assert (result["verdict"], len(detail["observations"]["observed"])) == ("invalid", 32)
    assert detail["metrics"]["bias_factor"] == pytest.approx(1.090 * np.exp(0.0822**2 / 2), abs=1e-3)


@pytest.mark.parametrize("response", ["cl", "cd"])
def test_the_airfoil_is_short_of_runs(published, response):
    files = [
        "--observed",
        published("airfoil/CLCD_Ladson_expdata.dat"),
        "--simulated",
        published("airfoil/n0012clcd_cfl3d_sa.dat"),
    ]
    result = run(*files, "--response", response, "--tolerance", "5%")
    assert (result["verdict"], result["factors"]) == ("inconclusive", ["alpha, deg"])
    assert result["next_runs"] and not result["next_sites"]


@pytest.mark.parametrize("observed", ["obs.csv", "obs_t.csv"])
def test_a_summer_fault_in_weekly_readings(reference_data, observed):
    folder = reference_data.parent / "cases/dates"
    files = ["--observed", folder / observed, "--simulated", folder / "sim.csv"]
    result = run(*files, "--response", "flow", "--tolerance", 1)
    assert result["verdict"] == "invalid"
    assert result["responses"]["flow"]["worst_region"]["bounds"] == {"date": ["2024-07-01", "2024-08-26"]}

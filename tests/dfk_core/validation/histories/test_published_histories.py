"""Published records, each judged by one command on the files as their authors saved them."""

import json

import pandas as pd
import pytest

DISCHARGE = "Discharge[ls-1]"


@pytest.fixture
def command(dfk, published):
    def run(observed, simulated, *options):
        paths = [published(file) if isinstance(file, str) else file for file in (observed, simulated)]
        done = dfk("validate", "--observed", paths[0], "--simulated", paths[1], *options, "--json")
        assert done.returncode in (0, 1, 3), done.stderr
        (detail,) = json.loads(done.stdout)["responses"].values()
        return done.returncode, detail

    return run


def assert_metrics(detail, **printed):
    """Each to the digits that the data's description gives."""
    for name, text in printed.items():
        assert f"{detail['metrics'][name]:.{len(text.split('.')[1])}f}" == text


def test_the_fire_histories(command, tmp_path):
    files = ("fire/NIST_NRC_Test_03_layer.csv", "fire/NIST_NRC_03_HGL.csv")
    options = ("--index", "Time", "--response", "T_upper", "--criterion", "peak_error <= 10%")
    status, detail = command(*files, *options, "--report", tmp_path / "fire.html")
    assert status == 0
    assert (detail["history"]["points"], detail["history"]["left_out"]) == (179, 29)
    assert_metrics(detail, rmse="13.144", nse="0.9155", kge="0.7834", max_error="38.33", peak_error="0.0646")
    page = (tmp_path / "fire.html").read_text(encoding="utf-8")
    assert "Measured and simulated T_upper" in page
    assert "not compared" in page
    assert "peak_error &lt;= 10%" in page


def test_the_river(command, published, tmp_path):
    options = ("--response", DISCHARGE, "--criterion", "nse >= 0.5")
    status, detail = command("river/hymod_input.csv", "river/hymod_simulated.csv", *options)
    assert (status, detail["verdict"], detail["history"]["points"]) == (0, "valid", 1461)
    assert_metrics(detail, rmse="7.505", nse="0.6771", kge="0.7600")
    assert detail["history"]["correlation"] == pytest.approx(0.8, abs=0.02)
    record = pd.read_csv(published("river/hymod_input.csv"), sep=";")
    flat = record[["Date"]].assign(**{DISCHARGE: record[DISCHARGE].mean()})
    flat.to_csv(tmp_path / "flat.csv", sep=";", index=False)
    status, detail = command("river/hymod_input.csv", tmp_path / "flat.csv", "--response", DISCHARGE)
    assert status != 0
    assert "explains none" in detail["reason"]


def test_the_battery(command):
    options = ("--names", "Time [s],Voltage [V]", "--index", "Time [s]", "--response", "Voltage [V]")
    status, detail = command(
        "battery/Ecker_1C.csv", "battery/dfn_1C.csv", *options, "--tolerance", "2% within 60"
    )
    assert status == 0
    assert_metrics(detail, rmse="0.0390", nse="0.9862", max_error="0.140")


@pytest.mark.parametrize("observed", ["obs.csv", "obs_t.csv"])
def test_weekly_readings_against_a_daily_model(command, reference_data, observed):
    folder = reference_data.parent / "cases" / "dates"
    files = (folder / observed, folder / "sim.csv")
    status, detail = command(*files, "--response", "flow", "--tolerance", "1")
    assert status == 1
    assert "from about 2024-07-01 to 2024-08-26" in detail["reason"]

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from dfk_core import InputError
from flows.cli.app import app

FILES = ["validate", "--observed", "lab.csv", "--simulated", "runs.csv"]
SAG = ["--response", "sag", "--factor", "load", "--factor", "steel"]
BOTH = ["--response", "sag", "--response", "heat"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    sites = pd.DataFrame({"load": np.tile(np.arange(1, 9), 2), "steel": np.repeat(["mild", "hard"], 8)})
    for name, rows in (("lab.csv", sites), ("runs.csv", pd.concat([sites] * 20))):
        noise = rng.normal(size=(2, len(rows)))
        rows.assign(sag=3 * rows.load + noise[0], heat=50 + noise[1] + 9 * (name == "lab.csv")).to_csv(
            name, index=False
        )
    return lambda *more: CliRunner().invoke(app, [*FILES, *more], catch_exceptions=False)


def test_exit_codes_of_the_real_command(dfk, root):
    folder = root / "data" / "barnes_system_2"
    files = ["--observed", folder / "observed.csv", "--simulated", folder / "simulated.csv"]
    done = dfk("validate", *files, "--response", "y", "--tolerance", "5%", "--json")
    assert (done.returncode, json.loads(done.stdout)["verdict"]) == (1, "invalid")
    done = dfk("validate", *files, "--response", "y", "--tolerance", "five")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)


def test_tolerances_by_response(run):
    done = run(*BOTH, "--tolerance", "7", "--tolerance", "heat=30%", "--json")
    result = json.loads(done.stdout)
    assert (done.exit_code, result["verdict"], result["factors"]) == (0, "valid", ["load", "steel"])
    assert [each["tolerance"] for each in result["responses"].values()] == [7, "30%"]


def test_another_output_is_no_factor(run):
    done = run("--response", "sag", "--json")
    assert json.loads(done.stdout)["factors"] == ["load", "steel"]
    assert "'heat'" in done.stderr and "--factor" in done.stderr
    done = run(*SAG, "--json")
    assert (done.exit_code, json.loads(done.stdout)["factors"], done.stderr) == (0, ["load", "steel"], "")


def test_next_sites_and_the_report(run, tmp_path):
    options = [*SAG, "--tolerance", "0.8", "--next-sites", "next.csv"]
    done = run(*options, "--report", "report.html")
    planned = pd.read_csv("next.csv")
    assert done.exit_code == 3
    assert list(planned) == ["load", "steel", "sag"]
    assert planned.load.dtype.kind == "i"
    assert planned.sag.isna().all()
    assert "inconclusive" in (tmp_path / "report.html").read_text(encoding="utf-8").lower()
    assert run(*options).exit_code == 3
    planned.assign(sag=1.5).to_csv("next.csv", index=False)
    with pytest.raises(InputError, match="holds measurements"):
        run(*options)


def test_a_spreadsheet_export_gives_the_same_result(run):
    clean = json.loads(run(*BOTH, "--json").stdout)
    lab = pd.read_csv("lab.csv")[["sag", "steel", "heat", "load"]].assign(note="ok")
    lab.rename(columns={"sag": " SAG", "load": "Load "}).to_csv("lab.csv", sep=";", decimal=",", index=False)
    assert json.loads(run(*BOTH, "--json").stdout)["p_value"] == clean["p_value"]


@pytest.mark.parametrize("options", [BOTH, SAG])
def test_bookkeeping_columns_count_in_any_case(run, options):
    runs = pd.read_csv("runs.csv").assign(Realisation=np.arange(20).repeat(16), STATUS="ok")
    pd.concat([runs, runs[:16].assign(Realisation=20, STATUS="failed", sag=1e6)]).to_csv(
        "runs.csv", index=False
    )
    sag = json.loads(run(*options, "--alpha", "0.2", "--json").stdout)["responses"]["sag"]
    assert sag["method"] == "rank among whole realisations" and abs(sag["bias"]) < 1


def test_a_factor_under_another_name_is_warned_of(run):
    pd.read_csv("lab.csv").rename(columns={"load": "force"}).to_csv("lab.csv", index=False)
    assert "noise: load" in run(*BOTH).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--tolerance", "sog=1"], "Did you mean 'sag'"),
        (["--tolerance", "1", "--tolerance", "2"], "given twice"),
        (["--next-sites", "lab.csv"], "overwrite an input"),
        (["--report", "review.pdf"], "must end in .html"),
        (["--factor", "load", "--no-factors"], "contradict"),
        (["--factor", "lode"], "load"),
        (["--simulated", "./lab.csv"], "both the observed and the simulated"),
        (["--pairs", "lab.csv"], "or else --pairs"),
        (["--setting-sd", "0.1"], "once for each factor"),
        (["--group", "batch"], "no column 'batch'"),
        (["--column", "load"], "needs two names"),
        (["--next-sites", "a.csv", "--next-runs", "a.csv"], "overwrite"),
    ],
)
def test_bad_options(run, options, message):
    with pytest.raises(InputError, match=message):
        run("--response", "sag", *options)

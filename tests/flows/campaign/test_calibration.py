"""Campaigns that have parameters."""

import numpy as np
import pandas as pd
import pytest

from dfk_core.errors import InputError
from flows import predict
from flows.config.campaign_file import load_campaign
from flows.config.inputs import read_inputs
from flows.report import write_campaign_report
from simulators.models.availability import simulate as fleet

MODEL = """
import math

def simulate(x, k):
    open("calls.log", "a").write(f"{x},{k}\\n")
    if k > 2.4:
        raise ValueError("the solver diverged")
    return math.exp(-k * x)
"""


@pytest.fixture
def decay(project):
    x = np.repeat([0.5, 1.0, 1.5], 6)
    y = np.exp(-1.2 * x) + 0.005 * np.random.default_rng(0).standard_normal(len(x))
    pd.DataFrame({"x": x, "y": y}).to_csv(project.folder / "seen.csv", index=False)
    return project.write("model.py", MODEL).set(
        factors={"x": {"low": 0, "high": 2}},
        parameters={"k": {"low": 0.5, "high": 3, "unit": "1/s"}},
        simulator={"python": "model.py:simulate", "deterministic": True},
        stop=None,
        calibration={"max_runs": 48, "discrepancy": False},
        validation={"observations": "seen.csv", "tolerance": 0.15},
    )


def test_a_calibration_is_judged_reported_and_resumed_without_repeating_a_run(decay, run_campaign):
    first = run_campaign(decay.file)
    k = first.calibration["parameters"]["k"]
    assert 1.17 < k["lower"] < 1.2 < k["upper"] < 1.23
    assert first.verdict == "valid" and first.runs == first.calibration["runs"] <= 48
    assert any("failed where k is above" in warning for warning in first.warnings)
    assert first.calibration["best"]["k"] in decay.runs()["k"].to_numpy()
    assert pd.read_parquet(decay.out / "posterior.parquet")["k"].median() == pytest.approx(k["estimate"])
    report = (decay.out / "report.html").read_text()
    assert "Prior and posterior" in report and "k (1/s)" in report
    assert predict(decay.out, {"x": [1.0]}).table["y_mean"][0] == pytest.approx(np.exp(-1.2), abs=0.005)

    (decay.out / "posterior.parquet").unlink()
    assert "posterior.parquet is missing" in write_campaign_report(decay.out).read_text()

    # As if it had been killed after its runs: no result, no posterior and no plans are left.
    calls = decay.calls()
    for lost in [decay.out / "result.json", *decay.out.glob("models/*"), *decay.out.glob("plans/*")]:
        lost.unlink()
    again = run_campaign(decay.file)
    assert decay.calls() == calls and again.calibration["parameters"] == first.calibration["parameters"]

    decay.set(validation={"observations": "seen.csv", "tolerance": 0.0001})
    assert run_campaign(decay.file).verdict != "valid" and decay.calls() == calls


def test_the_simpy_fleets_repair_time_is_found_through_its_noise(project, run_campaign):
    constants = {"personnel": 2, "horizon": 120, "repair_scale": 0.5}
    records = [
        {"breakdown_rate": rate}
        | fleet(breakdown_rate=rate, repair_time_factor=1.5, seed=1000 + seed, **constants)
        for seed, rate in enumerate([0.03, 0.06] * 15)
    ]
    pd.DataFrame(records).to_csv(project.folder / "seen.csv", index=False)
    project.set(
        factors={"breakdown_rate": {"low": 0.02, "high": 0.07}},
        parameters={"repair_time_factor": {"low": 0.5, "high": 2.5}},
        responses=["vehicles_available"],
        simulator={"builtin": "availability", "constants": constants},
        stop=None,
        calibration={"max_runs": 60, "discrepancy": False, "holdout": 0},
        validation={"observations": "seen.csv"},
    )
    result = run_campaign(project.file)
    factor = result.calibration["parameters"]["repair_time_factor"]
    assert 1.1 < factor["lower"] < 1.5 < factor["upper"] < 1.9
    assert result.runs <= 60 and result.verdict != "valid"


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"parameters": {"k": {"low": 3, "high": 3}}}, "parameters.k"),
        ({"calibration": {"max_runs": 5}}, "Allow at least"),
        ({"calibration": {"holdout": "later.csv"}}, "later.csv"),
        ({"parameters": None}, "needs parameters"),
        ({"validation": None}, "needs measurements"),
    ],
)
def test_a_faulty_calibration_is_refused_before_any_run(decay, blocks, message):
    with pytest.raises(InputError, match=message):
        read_inputs(load_campaign(decay.set(**blocks).file), None)


def test_a_parameter_that_was_measured_is_refused(decay):
    seen = decay.folder / "seen.csv"
    pd.read_csv(seen).assign(k=1.2).to_csv(seen, index=False)
    with pytest.raises(InputError, match="also a column of the observations"):
        read_inputs(load_campaign(decay.file), None)

"""Campaigns on a compiled FMU and on ngspice, judged against the closed forms of their circuits."""

import shutil

import numpy as np
import pandas as pd
import pytest

CIRCUIT = """
A series RLC circuit, switched on
V1 in 0 PULSE(0 5 0 1u 1u 1 2)
R1 in a {resistance}
L1 a out 10m
C1 out 0 1u
.tran 10u 5m
.end
"""


def record(project, time, values, sd, **site):
    noise = np.random.default_rng(0).normal(0, sd, len(time))
    table = pd.DataFrame({**site, "time": time, project.spec["responses"][0]: values + noise})
    table.to_csv(project.folder / "record.csv", index=False)


def ringing(time, resistance):
    decay = resistance / (2 * 10e-3)
    rate = np.sqrt(1 / (10e-3 * 1e-6) - decay**2)
    return 5 * (1 - np.exp(-decay * time) * (np.cos(rate * time) + decay / rate * np.sin(rate * time)))


def test_an_fmu_passes_in_one_mode_and_fails_in_the_other(project, run_campaign, lag_fmus):
    fmu = {"fmu": lag_fmus[3], "stop_time": 2, "step": 0.1}
    project.set(factors={"k": {"low": 1, "high": 3}}, responses=["x"], index="time", stop={"max_runs": 6})
    project.set(validation={"observations": "record.csv", "tolerance": 0.015})
    time = np.linspace(0, 2, 101)
    record(project, time, np.exp(-2 * time), 0.001, k=2)

    assert run_campaign(project.set(simulator=fmu | {"mode": "model-exchange"}).file).verdict == "valid"
    # Its co-simulation takes Euler steps, which decay too fast: 0.8**5 is 0.04 below exp(-1).
    euler = run_campaign(project.set(simulator=fmu).file)
    assert (euler.verdict, euler.new_runs) == ("invalid", euler.runs)
    assert euler.responses["x"]["worst_region"]["peak"] == pytest.approx(0.04, abs=0.004)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_an_ngspice_transient_passes_until_the_record_is_late(project, run_campaign):
    simulator = {
        "command": "ngspice -b -r rlc.raw rlc.cir",
        "templates": {"rlc.cir": "rlc.template"},
        "output": "rlc.raw",
    }
    project.write("rlc.template", CIRCUIT).set(simulator=simulator, stop={"max_runs": 6})
    project.set(factors={"resistance": {"low": 10, "high": 60}}, responses=["out"], index="time")
    project.set(validation={"observations": "record.csv", "tolerance": 0.25})
    time = np.linspace(0, 4.9e-3, 500)
    record(project, time, ringing(time, 20), 0.03, resistance=20)
    assert run_campaign(project.file).verdict == "valid"

    record(project, time + 3e-5, ringing(time, 20), 0.03, resistance=20)
    late = run_campaign(project.file)
    assert (late.verdict, late.new_runs) == ("invalid", 0)
    assert "the model is early by about" in late.reason
    assert late.validation["responses"]["out"]["history"]["lag"]["shift"] == pytest.approx(-3e-5, rel=0.1)

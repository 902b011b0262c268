"""A seeded slice of benchmarks/calibration.py. Limits are binomial bounds about the study's targets."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

from dfk_core import validate

study = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "calibration_scenarios.py"))
)
MAIN = study.SETTINGS["39 replications a site"]


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


def at_most(rate, happened):
    return sum(happened) <= stats.binom.ppf(0.995, len(happened), rate)


def test_error_rates_in_every_setting():
    cases = [(s, n, d) for s in study.SETTINGS.values() for n, d in ((20, 1), (8, 3))]
    cases += [(s, 8, 0) for s in study.NO_FACTORS.values()]
    results = [
        pd.DataFrame([study.error_rates(*case, number, published=False) for number in range(30)])
        for case in cases
    ]
    for case, result in [*zip(cases, results, strict=True), ("all together", pd.concat(results))]:
        for error in ("rejected", "invalid", "missed"):
            assert at_most(0.05, result[error]), (case, error)
    assert pd.concat(results[:-2:2]).valid.mean() >= 0.9


@pytest.mark.parametrize(
    ("name", "sds", "sites"),
    [("one noisy run a site", 10, 1), ("one noisy run a site", 5, 2), ("deterministic, noise unknown", 3, 2)],
)
def test_a_fault_at_one_or_two_sites_is_not_passed(name, sds, sites):
    missed = [study.resolution(study.SETTINGS[name], 20, sds, sites / 20, n)["valid"] for n in range(200)]
    assert np.mean(missed) <= 0.05


@pytest.mark.parametrize(
    ("fault", "least"), [("bias of one sd", 0.9), ("mirrored trend", 0.95), ("doubled spread", 0.7)]
)
def test_power(fault, least):
    assert np.mean([study.power(MAIN, fault, number)["rejected"] for number in range(60)]) >= least


@pytest.mark.parametrize("name", ["39 replications a site", "deterministic, noise unknown"])
def test_the_detectable_bias_is_found_about_four_times_in_five(name):
    found = []
    for number in range(150):
        trial = study.Trial(study.SETTINGS[name], 20, 1, number)
        bias = trial.assess(*trial.sample()).detectable_bias
        observed, runs = trial.sample()
        found.append(trial.assess(observed + bias, runs).verdict == "invalid")
    assert 0.68 <= np.mean(found) <= 0.92


def test_the_gate_holds_its_level_when_draws_are_reordered():
    for setting in list(study.GATES.values())[1:]:
        assert at_most(
            0.05, [study.gate(setting, "draws in another order", n)["changed"] for n in range(100)]
        )


@pytest.mark.parametrize(
    "name", ["39 replications a site", "one noisy run a site", "counts, deterministic mean"]
)
def test_the_study_judges_as_validate_does(name):
    trial = study.Trial(study.SETTINGS[name], 20, 3, 0)
    observed, runs = trial.sample()
    limit = study.tolerance(trial.setting, 5)
    at = {factor: np.repeat(x, runs.groups.count.astype(int)) for factor, x in runs.points.values.items()}
    tables = pd.DataFrame({**trial.rows.values, "y": observed}), pd.DataFrame({**at, "y": runs.values})
    result = validate(*tables, list(at), "y", limit.plain(), space=trial.rows.space)
    assessment = trial.assess(observed, runs, limit)
    assert result.verdict == assessment.verdict
    assert result.p_value == pytest.approx(assessment.outcome.p_value, abs=0.06)
    assert max(result.responses["y"].discrepancy.upper) == pytest.approx(assessment.edges[1].max())

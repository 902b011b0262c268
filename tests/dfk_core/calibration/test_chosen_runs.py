"""Calibrations that choose their own runs, on the problems of benchmarks/calibration_*.py."""

import sys
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest


@pytest.fixture(scope="module")
def benchmark(root):
    sys.path.insert(0, str(root / "benchmarks"))
    yield lambda name: import_module(f"calibration_{name}")
    sys.path.remove(str(root / "benchmarks"))


@pytest.mark.parametrize(("name", "curve"), [("Misra1a", False), ("Chwirut2", True)])
def test_nists_certified_values_are_found_in_100_runs(benchmark, reference_data, name, curve):
    studies = benchmark("published")
    _, _, certified, errors = studies.NIST[name]
    fit = studies.nist_case(reference_data, name, curve).calibrate(0, 100)
    estimates = np.array([parameter.estimate for parameter in fit.parameters.values()])
    assert fit.runs <= 100 and np.abs((estimates - certified) / errors).max() < 0.2


@pytest.mark.slow
def test_hymod_reaches_its_published_fit_in_150_runs(benchmark, published):
    fit = benchmark("published").river_case(published("river/hymod_input.csv").parents[2]).calibrate(0, 150)
    assert fit.runs <= 150 and fit.responses["y"].rmse_best <= 7.58
    assert fit.parameters["p1"].at_bound == "lower"


def test_a_narrow_peak_is_not_lost_to_a_corner_that_no_run_has_seen(benchmark):
    found = benchmark("coverage").intervals(9, benchmark("problems").waves)
    assert all(found["covered"]) and found["width"] == pytest.approx([1] * 4, abs=0.2)


@pytest.fixture
def decay(benchmark):
    x = np.linspace(0, 2, 20)
    y = 2 * np.exp(-1.3 * x) + 0.02 * np.random.default_rng(0).standard_normal(20)
    ranges = np.array([[1, 3], [0.2, 3]])
    return benchmark("problems").Case(
        lambda x, p: p[:, [0]] * np.exp(-p[:, [1]] * x), x, y, ranges, True, 0.02
    )


def test_runs_stop_early_and_the_best_values_are_run(decay):
    fit = decay.calibrate(0, 500)
    assert fit.runs < 40
    exact = decay.exact(np.random.default_rng(0))
    assert np.abs((list(fit.best.values()) - exact.mean(axis=0)) / exact.std(axis=0)).max() < 0.3


def test_a_small_budget_is_kept(decay):
    assert decay.calibrate(0, 10).runs <= 10


def test_runs_keep_away_from_where_the_simulator_fails(decay):
    class Fragile(type(decay)):
        def simulate(self, points, rng):
            runs = super().simulate(points, rng)
            return runs.assign(y=runs["y"].where(runs["p1"] < 2, None))

    fit = Fragile(**vars(decay)).calibrate(0, 60)
    assert fit.parameters["p1"].lower < 1.3 < fit.parameters["p1"].upper
    assert fit.model.runs["y"].isna().sum() <= 6
    assert any("failed where p1 is above" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_twenty_parameters_are_calibrated(decay):
    rng = np.random.default_rng(0)
    effects, truth = rng.standard_normal((20, 60)), rng.uniform(0.3, 0.7, 20)
    y = truth @ effects + 0.1 * rng.standard_normal(60)
    case = replace(
        decay,
        model=lambda _, p: p @ effects,
        x=np.arange(60.0),
        y=y,
        ranges=np.tile([0, 1], (20, 1)),
        noise_sd=0.1,
    )
    draws = case.calibrate(0, 70).samples
    spread = np.linalg.inv(effects @ effects.T)
    sd = 0.1 * np.sqrt(np.diag(spread))
    assert np.abs((draws.mean() - spread @ effects @ y) / sd).max() < 0.25
    assert draws.std().to_numpy() == pytest.approx(sd, rel=0.15)

"""A seeded slice of benchmarks/error_rates.py. Limits are binomial bounds about the study's targets."""

import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

from dfk_core import validate
from dfk_core.validation import analysis, error_rates

sys.path.insert(0, str(Path(__file__).parents[3] / "benchmarks"))
import error_rates_laboratory as laboratory
import error_rates_scenarios as study
import error_rates_shapes as shapes

MAIN = study.SETTINGS[study.MAIN]


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


def at_most(rate, happened):
    return sum(happened) <= stats.binom.ppf(0.995, len(happened), rate)


def trials(trial, count, *arguments):
    return pd.DataFrame([trial(*arguments, number) for number in range(count)])


def test_error_rates_in_every_setting():
    cases = [(setting, 20, 1) for setting in study.SETTINGS.values()]
    cases += [(setting, 8, 3) for setting in study.SETTINGS.values()]
    cases += [(setting, 8, 0) for setting in study.NO_FACTORS.values()]
    results = [trials(study.error_rates, 10, *case) for case in cases]
    for case, result in [*zip(cases, results, strict=True), ("all together", pd.concat(results))]:
        for error in ("rejected", "invalid", "missed"):
            assert at_most(0.05, result[error]), (case, error)
    assert pd.concat(results[: len(study.SETTINGS)]).valid.mean() >= 0.9


def band_holds():
    """Whether the band covers discrepancies of every family, and so keeps them from passing."""
    results = pd.concat([trials(shapes.shaped, 30, family, 2) for family in shapes.FAMILIES])
    return at_most(0.07, ~results.covered) and at_most(0.05, results.missed)


def test_the_band_covers_the_discrepancy():
    assert band_holds()


def test_a_band_of_half_the_width_would_be_noticed(monkeypatch):
    def halved(*arguments):
        band = whole(*arguments)
        return replace(band, lower=(band.estimate + band.lower) / 2, upper=(band.estimate + band.upper) / 2)

    whole = analysis.krige_band
    monkeypatch.setattr(analysis, "krige_band", halved)
    assert not band_holds()


@pytest.mark.parametrize("name", [name for name in laboratory.CASES if "00 " not in name])
def test_errors_as_laboratories_have_them(name):
    results = trials(laboratory.declared, 24, name)
    assert at_most(0.05, results.rejected) and at_most(0.05, results.missed)
    assert results.found.dropna().mean() >= 1 / 3


def test_heavy_tails_do_not_stand_in_the_way_of_a_pass():
    assert at_most(0.1, ~trials(laboratory.declared, 20, "t(5) noise, 200 observations").valid)


def test_a_model_cannot_pass_on_the_points_that_it_was_fitted_to():
    results = trials(laboratory.fitted, 80)
    assert at_most(0.05, results.missed.dropna())
    assert results.valid.mean() > 0.5


def test_a_slipped_decimal_point_is_named_and_outvoted():
    results = trials(laboratory.slipped_decimal, 20)
    assert results.named.all() and at_most(0.05, results.rejected) and at_most(0.05, ~results.valid)


def test_a_fault_among_low_doses_is_found():
    assert trials(laboratory.dose_fault, 30).found.mean() >= 0.8


def test_a_wrong_spread_is_warned_of_despite_a_bias():
    results = trials(laboratory.wide_spread, 15)
    assert at_most(0.01, ~results.system) and at_most(0.01, ~results.model) and at_most(0.05, results.neither)


@pytest.mark.parametrize(("name", "sds", "sites"), [(name, 5, 2) for name in study.NARROW])
def test_a_fault_at_two_of_twenty_sites_is_not_passed(name, sds, sites):
    results = trials(study.resolution, 100, study.SETTINGS[name], 20, sds, sites / 20)
    assert at_most(0.05, results.valid)


@pytest.mark.parametrize(
    ("fault", "least"), [("bias of one sd", 0.9), ("mirrored trend", 0.95), ("doubled spread", 0.7)]
)
def test_power(fault, least):
    assert trials(study.power, 60, MAIN, fault).rejected.mean() >= least


@pytest.mark.parametrize("name", ["39 replications a site", "deterministic, noise unknown"])
def test_the_detectable_bias_is_found_about_four_times_in_five(name):
    found = []
    for number in range(150):
        trial = study.Trial(study.SETTINGS[name], 20, 1, number)
        bias = trial.analyse(*trial.sample()).detectable_bias
        observed, runs = trial.sample()
        found.append(trial.analyse(observed + bias, runs).rejected)
    assert 0.68 <= np.mean(found) <= 0.92


def test_the_gate_holds_its_level_when_draws_are_reordered():
    for setting in list(study.GATES.values())[1:]:
        assert at_most(0.05, trials(study.gate, 100, setting, "draws in another order").changed)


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
    direct = trial.analyse(observed, runs)
    assert result.verdict == study.verdict(direct, limit)
    assert result.p_value == pytest.approx(direct.p_value, abs=0.06)
    assert max(result.responses["y"].discrepancy.upper) == pytest.approx(direct.band.upper.max())


def test_the_report_and_the_readme_state_the_worst_rates_of_the_study(root):
    page = (root / "docs" / "figures" / "error-rates.md").read_text()
    section = page.split("## The worst rates")[1].split("##")[0]
    worst = [float(rate) for rate in re.findall(r"([\d.]+)%", section)]
    assert worst == [error_rates.FALSE_ALARMS, error_rates.BROAD_FALSE_PASSES, error_rates.FALSE_PASSES]
    assert all(f"{rate:g}%" in error_rates.SENTENCE for rate in worst)
    assert all(f"{rate:.1f}%" in (root / "README.md").read_text() for rate in worst)

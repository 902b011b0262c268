"""`calibrate` on tables of runs. A straight line has a posterior in closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dfk_core import InputError, calibrate
from dfk_core.calibration import CalibratedModel, posterior
from dfk_core.errors import FitError
from dfk_core.kriging import ExtrapolationWarning

X = np.linspace(0, 1, 12)
NOISE = 0.05 * np.random.default_rng(0).standard_normal(12)
LINE = pd.DataFrame({"x": X, "y": 1 + 2 * X + NOISE})
DESIGN = np.c_[np.ones(12), X]


def runs_of(model, count=16, x=X, **ranges):
    """The model at every x, for each of `count` sets of parameter values."""
    unit = stats.qmc.Halton(len(ranges), seed=0).random(count)
    sets = pd.DataFrame(stats.qmc.scale(unit, *np.transpose(list(ranges.values()))), columns=list(ranges))
    runs = sets.merge(pd.DataFrame({"x": x}), how="cross")
    return runs.assign(y=model(**runs))


RUNS = runs_of(lambda x, a, b: a + b * x, a=(0, 2), b=(1, 3))


def fit_line(observed=LINE, runs=RUNS, parameters=("a", "b"), **keywords):
    keywords = {"factors": ["x"], "discrepancy": False, "holdout": 0} | keywords
    return calibrate(observed, runs, response="y", parameters=parameters, **keywords)


def assert_limits(fit, mean, sd, quantile=1.96):
    found = np.array([[p.lower, p.estimate, p.upper] for p in fit.parameters.values()])
    standard = (found - mean[:, None]) / sd[:, None]
    assert standard == pytest.approx(np.tile([-quantile, 0, quantile], (len(mean), 1)), abs=0.25)


@pytest.mark.parametrize(
    ("keywords", "covariance"),
    [
        ({}, 0.05**2 * np.eye(12)),
        ({"systematic_sd": 0.1}, 0.05**2 * np.eye(12) + 0.1**2),
        ({"setting_sd": {"x": 0.03}}, 0.05**2 * np.eye(12) + (2 * 0.03) ** 2 * (np.eye(12) + 1)),
        (
            {"factors": [], "index": "x", "correlation": 0.7},
            0.05**2 * 0.7 ** np.abs(np.subtract.outer(range(12), range(12))),
        ),
    ],
    ids=["independent", "systematic", "settings", "correlated"],
)
def test_declared_errors_give_generalised_least_squares(keywords, covariance):
    weighted = np.linalg.solve(covariance, DESIGN).T
    spread = np.linalg.inv(weighted @ DESIGN)
    fit = fit_line(noise_sd=0.05, **keywords)
    assert_limits(fit, spread @ weighted @ LINE["y"].to_numpy(), np.sqrt(np.diag(spread)))


def test_an_unknown_noise_gives_students_t_and_the_regressions_band():
    fit, line = fit_line(), stats.linregress(X, LINE["y"])
    errors = np.array([line.intercept_stderr, line.stderr])
    assert_limits(fit, np.array([line.intercept, line.slope]), errors, stats.t.ppf(0.975, 10))
    predicted = fit.predict(pd.DataFrame({"x": [0.0]})).iloc[0]
    assert predicted["y_upper"] - predicted["y_mean"] == pytest.approx(2.228 * errors[0], rel=0.15)
    assert "y_corrected_mean" not in predicted
    assert fit.runs == len(RUNS) and (RUNS["a"] == fit.best["a"]).any()


def test_a_normal_prior_gives_the_conjugate_posterior():
    prior_mean, prior_sd = np.array([0.9, 2.0]), np.array([0.3, 0.4])
    priors = dict(zip("ab", map(stats.norm, prior_mean, prior_sd), strict=True))
    spread = np.linalg.inv(DESIGN.T @ DESIGN + np.diag(prior_sd**-2))
    mean = spread @ (DESIGN.T @ LINE["y"].to_numpy() + prior_mean / prior_sd**2)
    assert_limits(fit_line(parameters=priors, noise_sd=1.0), mean, np.sqrt(np.diag(spread)))


def test_groups_count_as_one_measurement_each_and_are_held_out_whole():
    offsets = np.repeat([0.2, -0.25, 0.1, -0.1, 0.15, -0.1], 12)
    noise = 0.02 * np.random.default_rng(1).standard_normal(72)
    observed = pd.DataFrame({"x": np.tile(X, 6), "specimen": np.repeat(list("ABCDEF"), 12)})
    observed["y"] = 1 + 2 * observed["x"] + offsets + noise
    fit = fit_line(observed, group="specimen", holdout="17%")
    assert fit.holdout["rows"] == 12 and "1 of 6 groups" in fit.holdout["description"]
    assert fit.parameters["a"].sd > 0.05 and fit.parameters["b"].sd < 0.02


def test_two_responses_each_determine_their_own_parameter():
    observed = LINE.assign(y=2 * X + NOISE, z=100 + 20 * NOISE[::-1])
    runs = RUNS.assign(y=RUNS["b"] * RUNS["x"], z=100 * RUNS["a"])
    fit = calibrate(
        observed,
        runs,
        ["x"],
        ["y", "z"],
        ["a", "b"],
        discrepancy=False,
        holdout=0,
        noise_sd={"y": 0.05, "z": 1},
    )
    mean = np.array([observed["z"].mean() / 100, X @ observed["y"] / (X @ X)])
    assert_limits(fit, mean, np.array([0.01 / np.sqrt(12), 0.05 / np.sqrt(X @ X)]))


def test_it_says_which_parameters_the_data_leave_open():
    ranges = {"a": (0, 2), "b": (0, 2), "idle": (0, 1), "low": (1.05, 2)}
    fit = fit_line(
        runs=runs_of(lambda x, a, b, idle, low: low + (a + b) * x, 24, **ranges), parameters=ranges
    )
    a, _, idle, low = fit.parameters.values()
    assert (a.determined, a.combined_with, idle.determined, low.at_bound) == (
        "in combination",
        ["b"],
        "no",
        "lower",
    )
    for words in ("a and b only in combination", "do not determine idle", "low lies at the lower bound"):
        assert words in fit.summary()


def test_separate_modes_are_found_and_shown():
    fit = fit_line(runs=runs_of(lambda x, k: 1 + k**2 * x, k=(-2, 2)), parameters=["k"])
    assert sorted(mode.estimate["k"] for mode in fit.modes) == pytest.approx([-(2**0.5), 2**0.5], abs=0.03)
    assert fit.modes[0].share == pytest.approx(0.5, abs=0.08)
    assert "2 separate sets of values fit" in fit.summary()


def test_a_constraint_bounds_the_draws():
    draws = fit_line(constraints=["a + b <= 2.98"]).samples
    assert 2.97 < (draws["a"] + draws["b"]).max() <= 2.98


def test_a_parameter_may_be_a_choice_among_models():
    runs = pd.concat(
        [RUNS.assign(law="straight"), RUNS.assign(law="bent", y=RUNS["a"] + RUNS["b"] * RUNS["x"] ** 2)]
    )
    law = fit_line(runs=runs, parameters=["a", "b", "law"]).parameters["law"]
    assert law.estimate == "straight" and law.probabilities["straight"] > 0.99


def test_the_most_useful_measurement_is_where_the_parameter_acts_most():
    fit = fit_line(runs=runs_of(lambda x, b: 1 + b * x, b=(1, 3)), parameters="b")
    assert fit.next_measurement.at == {"x": 1.0}


def test_a_model_is_valid_only_on_data_that_did_not_tune_it():
    assert fit_line(tolerance=0.4, holdout=None).validation.verdict == "valid"
    tuned = fit_line(tolerance=0.4).validation
    assert tuned.verdict == "inconclusive" and "data that tuned it" in tuned.reason
    copied = fit_line(tolerance=0.4, holdout=LINE.round(9))
    assert copied.validation.verdict == "inconclusive"
    assert any("also tune the parameters" in warning for warning in copied.warnings)


def test_a_held_out_table_judges_the_model_and_does_not_tune_it():
    fit = fit_line(tolerance=0.2, holdout=LINE.assign(y=2 + 2 * X - NOISE))
    assert fit.validation.verdict == "invalid"
    assert fit.parameters["a"].estimate == pytest.approx(1, abs=0.06)


def test_the_end_of_a_record_is_held_out():
    time = np.linspace(0, 1, 120)
    drift = np.maximum(time - 0.75, 0) * 8
    observed = pd.DataFrame({"x": time, "y": 1 + 2 * time + drift + np.resize(NOISE, 120)})
    fit = fit_line(observed, factors=[], index="x", holdout=None, tolerance=0.3, noise_sd=0.05, correlation=0)
    assert fit.holdout["rows"] == 30 and fit.validation.verdict == "invalid"
    assert fit.parameters["b"].estimate == pytest.approx(2, abs=0.05)
    with pytest.raises(InputError, match="from 0 to 1, so it cannot be predicted beyond"):
        fit.predict(pd.DataFrame({"x": [1.5]}))


def test_a_wrong_form_is_named_and_the_corrected_model_follows_the_system(tmp_path):
    def system(x):
        return 1 + 2 * x + 0.5 * np.sin(2 * np.pi * x)

    x = np.repeat(X, 2)
    observed = pd.DataFrame({"x": x, "y": system(x) + 0.05 * np.random.default_rng(2).standard_normal(24)})
    fit = fit_line(observed, discrepancy=True, tolerance=0.1)
    assert fit.validation.verdict == "invalid" and "No values in these ranges fit y" in fit.summary()
    between = pd.DataFrame({"x": np.linspace(0.04, 0.96, 9)})
    predicted, truth = fit.predict(between), system(between["x"])
    assert truth.between(predicted["y_corrected_lower"], predicted["y_corrected_upper"]).sum() >= 8
    assert (
        (predicted["y_corrected_mean"] - truth).abs().max() < 0.1 < (predicted["y_mean"] - truth).abs().max()
    )
    fit.model.save(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(CalibratedModel.load(tmp_path / "model.npz").predict(between), predicted)
    with pytest.warns(ExtrapolationWarning, match="outside the observed range"):
        fit.predict(pd.DataFrame({"x": [1.2]}))


def test_the_order_of_the_rows_does_not_matter():
    shuffled = fit_line(LINE.sample(frac=1, random_state=0), RUNS.sample(frac=1, random_state=0))
    assert shuffled.parameters == fit_line().parameters


def test_failed_runs_mark_a_region_that_is_left_out():
    fit = fit_line(runs=RUNS.assign(y=RUNS["y"].mask(RUNS["b"] > 2.5)))
    assert any("failed where b is above about 2.5" in warning for warning in fit.warnings)
    assert fit.parameters["b"].estimate == pytest.approx(2, abs=0.1)


def test_draws_that_have_not_converged_are_no_answer(monkeypatch):
    monkeypatch.setattr(posterior, "_ATTEMPTS", ((4, 1),))
    with pytest.raises(FitError, match="did not converge"):
        fit_line()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observed": LINE.assign(A=1.0)}, "'a' is also a column of the observations"),
        ({"parameters": {"a": (1, 1), "b": None}}, "range of 'a', 1 to 1, is empty"),
        ({"parameters": {"a": (2, 1), "b": None}}, "range of 'a', 2 to 1, is empty"),
        ({"parameters": {"a": (50, 60), "b": None}}, "holds none of the runs"),
        ({"parameters": {"a": "wide"}}, "The prior of 'a' is 'wide'"),
        ({"parameters": []}, "There are 0 parameters"),
        ({"parameters": [f"p{i}" for i in range(21)]}, "from 1 to 20"),
        ({"parameters": ["a", "c"]}, "no column 'c'"),
        ({"observed": LINE[:3]}, "too few data: 3 measurements"),
        ({"observed": LINE[:4], "holdout": "50%"}, "once some are held out"),
        ({"observed": LINE.assign(y=np.nan)}, "'y'"),
        ({"runs": RUNS.assign(a=1.0)}, "Every run has a = 1"),
        ({"runs": RUNS.assign(y=np.nan)}, "'y'"),
        ({"runs": RUNS[::50]}, "needs at least 5"),
        ({"holdout": "120%"}, "The holdout is '120%'"),
        ({"holdout": "25%", "split": "groups"}, "needs `group`"),
        ({"holdout": "25%", "split": "later"}, "only along an `index`"),
        ({"correlation": 0.5}, "Name the index"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        fit_line(**changes)

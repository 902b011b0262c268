import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from dfk_core import SFFLHD, InputError, Kriging
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.kriging.posterior import ExactPosterior
from simulators.models import BUILTINS, availability, functions


def cube(n, d, seed=0):
    return np.random.default_rng(seed).random((n, d))


def wave(X):
    return np.sin(6 * X[:, 0]) + X[:, 1] ** 2 - X[:, 0] * X[:, 1]


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def coverage(model, points, truth):
    mean, sd = model.predict(points, return_std=True)
    return np.mean(np.abs(mean - truth) <= 1.96 * sd)


def rastrigin(X):
    return np.array([functions.rastrigin(*row)["y"] for row in 10.24 * X - 5.12])


def space_of(name):
    factors = BUILTINS[name].factors.items()
    return FactorSpace(tuple(Factor(n, f["low"], f["high"], integer="type" in f) for n, f in factors))


def borehole(X):
    return np.array(
        [functions.borehole(**row)["flow"] for row in space_of("borehole").decode(X).to_dict("records")]
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_borehole_beats_scikit_learn_and_its_intervals_hold():
    points = cube(1000, 8, 99)
    truth, designs = borehole(points), [cube(96, 8, seed) for seed in range(5)]
    models = [Kriging().fit(X, borehole(X)) for X in designs]
    peer = GaussianProcessRegressor(ConstantKernel() * RBF(np.ones(8)), normalize_y=True)
    peer.fit(designs[0], borehole(designs[0]))
    assert rmse(models[0].predict(points), truth) < 0.5 * rmse(peer.predict(points), truth)
    assert 0.90 <= np.mean([coverage(model, points, truth) for model in models]) <= 0.99


def test_the_availability_model_is_emulated_as_well_as_in_the_paper():
    space, design = space_of("availability"), SFFLHD(dimensions=8, batch_size=8, seed=0)
    X = space.snap(np.vstack([*(design.next_batch() for _ in range(16)), cube(100, 8)]))
    rows = enumerate(space.decode(X).to_dict("records"))
    y = np.array([availability.simulate(**row, seed=seed)["vehicles_available"] for seed, row in rows])
    assert rmse(Kriging().fit(X[:128], y[:128]).predict(X[128:]), y[128:]) ** 2 <= 0.017 * y[128:].var()


@pytest.mark.parametrize("kernel", ["auto", "gaussian", "matern52", "matern32", "exponential"])
def test_without_noise_the_data_are_interpolated(kernel):
    X = cube(25, 2)
    model = Kriging(kernel=kernel, noise="none").fit(X, wave(X))
    mean, sd = model.predict(X, return_std=True)
    np.testing.assert_allclose(mean, wave(X), atol=1e-4)
    assert sd.max() < 1e-3
    assert model.summary()["noise"] == "none"
    assert kernel in ("auto", model.summary()["kernel"])


def test_the_structure_is_chosen_from_the_data():
    X = cube(100, 2)
    assert Kriging().fit(X, wave(X)).summary()["kernel"] == "gaussian"
    assert Kriging().fit(X, np.abs(X - 0.4).sum(axis=1) - 0.3).summary()["kernel"] != "gaussian"
    for sign in (1, -1):
        assert abs(Kriging().fit(X, sign * np.exp(3 * wave(X))).fitted.parameters.transform.power) < 0.05
    bowl = 30 * (X[:, 0] + X[:, 1] - 1) ** 2 + np.sin(40 * X[:, 0]) + np.sin(40 * X[:, 1])
    assert Kriging().fit(X, bowl).summary()["trend"] == "quadratic"


def test_ripples_are_not_taken_for_noise():
    X, points = cube(128, 2), cube(500, 2, 1)
    assert rmse(Kriging().fit(X, rastrigin(X)).predict(points), rastrigin(points)) < 0.5


def test_a_nugget_that_stands_for_ripples_does_not_bloat_the_intervals():
    points = cube(1000, 2, 99)
    designs = [qmc.LatinHypercube(2, seed=seed).random(128) for seed in (1, 5, 8, 9)]
    covered = [coverage(Kriging().fit(X, rastrigin(X)), points, rastrigin(points)) for X in designs]
    assert 0.90 <= np.mean(covered) <= 0.99


def test_a_trend_carries_on_beyond_the_data():
    X = cube(20, 2)
    assert Kriging(trend="linear").fit(X, X @ [3, -2]).predict([[10, 5]]) == pytest.approx([20])


def test_a_power_law_carries_on_a_little_beyond_the_data():
    X = 1 + cube(30, 2) * [8, 2]
    mean, sd = Kriging().fit(X, X[:, 0] * X[:, 1] ** 3).predict([[12, 2]], return_std=True)
    assert mean == pytest.approx([96], rel=0.01)
    assert abs(mean - 96) < 3 * sd


def test_leave_one_out_equals_leaving_one_out():
    X = cube(30, 2)
    y = wave(X) + 0.05 * np.random.default_rng(1).normal(size=30)
    model = Kriging(transform="none", structure="axes").fit(X, y)
    found, fitted = model.leave_one_out(), model.fitted
    whole = fitted.posterior
    rest = ExactPosterior.given(
        whole.prior, whole.terms, whole.points[1:], whole.values[1:], fitted.noise[1:]
    )
    assert found.mean[0] == pytest.approx(
        fitted.parameters.transform.inverse(rest.predict(whole.points, False)[0])[0]
    )
    assert found.rmse == pytest.approx(rmse(found.observed, found.mean))
    assert 0.5 < np.std((found.observed - found.mean) / found.sd) < 1.2


def test_rimse_tracks_the_real_error():
    points = cube(2000, 2, 1)
    for n in (20, 40):
        model = Kriging().fit(cube(n, 2), wave(cube(n, 2)))
        assert 0.5 < model.rimse(points) / rmse(model.predict(points), wave(points)) < 10


def test_categories_have_no_order():
    X = np.column_stack([cube(60, 2), np.arange(60) % 3])
    y, points = wave(X) + np.array([0, 5, -1])[np.arange(60) % 3], cube(50, 2, 1)
    relabelled = np.column_stack([X[:, :2], np.array([7.5, -3, 1e6])[np.arange(60) % 3]])
    first, second = (Kriging(categorical=[2]).fit(data, y) for data in (X, relabelled))
    mean, sd = first.predict(np.column_stack([points, np.ones(50)]), return_std=True)
    np.testing.assert_allclose(mean, wave(points) + 5, atol=0.02)
    np.testing.assert_allclose(second.predict(np.column_stack([points, np.full(50, -3)])), mean, atol=1e-3)
    assert first.predict([[0.5, 0.5, 9]], return_std=True)[1] > 100 * sd.mean()


@pytest.mark.parametrize("noise", [0, 0.1])
def test_joint_draws_have_the_predicted_moments(noise):
    X, points = cube(15, 2), np.vstack([cube(4, 2, 1)] * 2)
    model = Kriging().fit(X, wave(X) + noise * np.random.default_rng(1).normal(size=15))
    draws, (mean, sd) = model.sample(points, 20_000, seed=1), model.predict(points, return_std=True)
    np.testing.assert_allclose(draws[:, :4], draws[:, 4:], atol=1e-6)
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / sd, 0, atol=0.03)
    np.testing.assert_allclose(np.sqrt(model.covariance(points).diagonal()), sd, rtol=1e-6)
    np.testing.assert_allclose((np.cov(draws.T) - model.covariance(points)) / np.outer(sd, sd), 0, atol=0.04)
    np.testing.assert_allclose(
        model.covariance(points[:2], points[1:]), model.covariance(points)[:2, 1:], atol=1e-9
    )


def test_intervals_hold_between_the_levels_of_a_grid():
    def worth(X):
        return -4000 * (1 + X[:, 0]) + sum(
            (500 + 600 * X[:, 1]) / (0.98 + 0.1 * X[:, 2]) ** k for k in range(15)
        )

    X, points = np.array(list(itertools.product([0, 0.5, 1], repeat=3))), cube(500, 3)
    model = Kriging().fit(X, worth(X))
    assert model.summary()["grid"]
    assert coverage(model, points, worth(points)) >= 0.9


def test_it_is_a_scikit_learn_regressor():
    X = cube(45, 2)
    assert cross_val_score(make_pipeline(StandardScaler(), Kriging()), X, wave(X), cv=3).min() > 0.99
    search = GridSearchCV(Kriging(transform="none"), {"kernel": ["exponential", "gaussian"]}, cv=3)
    assert search.fit(X, wave(X)).best_params_ == {"kernel": "gaussian"}
    assert clone(search.best_estimator_).get_params()["transform"] == "none"
    with pytest.raises(InputError, match="Did you mean 'kernel'"):
        Kriging().set_params(kernal="gaussian")


def test_it_does_not_need_scikit_learn():
    code = "from dfk_core import Kriging; Kriging().fit([0, 1], [0, 1]); import sys; print(*sys.modules)"
    assert "sklearn" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()

"""The covariance in learned directions, and its average with the one along the axes."""

import numpy as np
import pytest
from scipy.stats import qmc
from sklearn.gaussian_process.kernels import Matern

from dfk_core import Kriging
from dfk_core.kriging.data import Sample
from dfk_core.kriging.directions import DirectionalCovariance, Directions
from dfk_core.kriging.kernels import KERNELS
from dfk_core.kriging.likelihood import Fit, Problem
from dfk_core.kriging.transform import Transform


def design(runs, factors, seed=0):
    return qmc.LatinHypercube(factors, seed=seed).random(runs)


def ridge(X):
    return np.cos(X @ [3.0, -2.0, 2.5, 1.0, -1.5])


def jump(X):
    return X[:, 0] * X[:, 1] + np.where(X @ [1.0, 0.7, -0.8] > 0.5, 1.5, 0.0)


def error(model, function):
    points = design(2000, model.n_features_in_, seed=9)
    return np.abs(model.predict(points) - function(points))


def test_the_covariance_is_scikit_learns_matern_of_the_mapped_factors():
    rng = np.random.default_rng(0)
    X, scales, loadings = rng.random((20, 3)), np.array([0.5, 1.0, 3.0]), rng.normal(size=(2, 3))
    ours = DirectionalCovariance(KERNELS["matern52"], scales, np.zeros(3), loadings, None, np.zeros(3, bool))
    mapped = np.hstack([X / scales, X @ loadings.T])
    np.testing.assert_allclose(ours.between(X, X), Matern(1.0, nu=2.5)(mapped), rtol=1e-10)


@pytest.mark.parametrize("sharpest", [None, 50.0])
@pytest.mark.parametrize("name", ["gaussian", "matern52", "matern32"])
def test_the_gradient_matches_finite_differences(name, sharpest):
    rng = np.random.default_rng(1)
    X = np.column_stack([rng.random((37, 3)), rng.integers(3, size=37)])
    y = np.exp(X[:, 0] - X[:, 1] + 0.3 * X[:, 3] + 0.1 * rng.normal(size=37))
    categorical, structure = np.array([False, False, False, True]), Directions(4, 2, sharpest)
    free = structure.free(np.concatenate([~categorical, [True] * 4, ~categorical, [True, True]]))
    form = KERNELS[name], [()], Transform.box_cox(y, 1.0), np.ones(37), free, structure
    problem = Problem(Sample.folding(X, y), categorical, *form)
    theta = np.append(0.7 * rng.normal(size=len(free) - 2), [-3.0, 0.4]) * free
    steps = 1e-5 * np.eye(len(free))[free]
    numeric = [(Fit(problem, theta + h).loss - Fit(problem, theta - h).loss) / 2e-5 for h in steps]
    np.testing.assert_allclose(Fit(problem, theta).slopes[0][free], numeric, atol=1e-4)


def test_a_ridge_across_the_axes_is_found():
    X = design(60, 5)
    model, along_axes = Kriging().fit(X, ridge(X)), Kriging(structure="axes").fit(X, ridge(X))
    assert error(model, ridge).mean() < 0.02 * error(along_axes, ridge).mean()
    direction = np.linalg.eigh(model.fitted.parameters.prior.metric)[1][:, -1]
    assert direction / direction[0] * 3 == pytest.approx([3.0, -2.0, 2.5, 1.0, -1.5], abs=0.05)


def test_a_jump_between_regimes_does_not_ripple_through_the_rest():
    X = design(100, 3)
    model, along_axes = Kriging().fit(X, jump(X)), Kriging(structure="axes").fit(X, jump(X))
    assert "switch" in model.summary()["structures"]
    assert np.median(error(model, jump)) < 0.2 * np.median(error(along_axes, jump))


def test_a_sum_of_one_factor_terms_keeps_to_the_axes():
    X = design(80, 3)
    assert Kriging().fit(X, np.abs(X - 0.4).sum(axis=1)).summary()["structures"]["axes"] > 0.9


def test_an_average_has_one_mean_sd_covariance_and_set_of_draws(tmp_path):
    X, points = design(40, 3), design(6, 3, seed=1)
    model = Kriging().fit(X, np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2] + 0.1 * np.sin(1e4 * X[:, 0]))
    assert len(model.summary()["structures"]) == 2
    (mean, sd), draws = model.predict(points, return_std=True), model.sample(points, 40_000)
    np.testing.assert_allclose(np.sqrt(model.covariance(points).diagonal()), sd, rtol=0.02)
    np.testing.assert_allclose(np.cov(draws.T), model.covariance(points), atol=0.05 * sd.max() ** 2)
    np.testing.assert_allclose(draws.mean(axis=0), mean, atol=0.03 * sd.max())
    model.save(tmp_path / "model.npz")
    np.testing.assert_array_equal(Kriging.load(tmp_path / "model.npz").predict(points, True), (mean, sd))

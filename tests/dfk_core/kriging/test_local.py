import numpy as np
import pytest

from dfk_core import Kriging
from dfk_core.kriging import local
from dfk_core.kriging.axes import ProductCovariance
from dfk_core.kriging.kernels import KERNELS
from dfk_core.kriging.posterior import ExactPosterior


def response(X):
    return np.sin(7 * X[:, 0]) * X[:, 1] + X[:, 2]


@pytest.fixture
def small_cells(monkeypatch):
    monkeypatch.setattr(local, "_CELL_SIZE", 40)


def problem(kernel):
    rng = np.random.default_rng(0)
    X = rng.random((300, 3))
    prior = ProductCovariance(
        KERNELS[kernel], np.full(3, 0.5), np.full(3, 0.7), np.zeros(3), np.zeros(3, bool)
    )
    return (prior, [()], X, response(X) + 0.1 * rng.normal(size=300), np.full(300, 0.01)), rng.random((60, 3))


def test_with_enough_inducing_points_it_is_nearly_exact(small_cells):
    data, points = problem("gaussian")
    exact, approximate = ExactPosterior.given(*data), local.LocalPosterior(*data)
    (mean, variance), (near_mean, near_variance) = (
        exact.predict(points, True),
        approximate.predict(points, True),
    )
    assert np.abs((near_mean - mean) / np.sqrt(variance)).max() < 0.2
    np.testing.assert_allclose(near_variance, variance, rtol=0.05)
    np.testing.assert_allclose(approximate.leave_one_out(), exact.leave_one_out(), atol=0.02)


def test_it_solves_its_own_model_exactly(small_cells, monkeypatch):
    monkeypatch.setattr(local, "_MOST_INDUCING", 12)
    data, points = problem("matern32")
    prior, _, X, y, noise = data
    posterior, both = local.LocalPosterior(*data), np.vstack([X, points])
    cell = np.empty(360)
    for node, rows in posterior._locate(both, np.arange(360)):
        cell[rows] = node
    inducing = posterior._inducing
    smooth = prior.between(both, inducing) @ np.linalg.solve(
        prior.between(inducing, inducing), prior.between(inducing, both)
    )
    K = 1 + np.where(cell[:, None] == cell, prior.between(both, both), smooth)
    inverse = np.linalg.inv(K[:300, :300] + np.diag(noise))
    covariance = K[300:, 300:] - K[300:, :300] @ inverse @ K[:300, 300:]
    expected = [K[300:, :300] @ inverse @ y, covariance.diagonal()]
    np.testing.assert_allclose(posterior.predict(points, True), expected, atol=1e-6)
    np.testing.assert_allclose(posterior.covariance(points[:20], points), covariance[:20], atol=1e-6)
    np.testing.assert_allclose(posterior.leave_one_out()[0], inverse @ y / inverse.diagonal(), atol=1e-6)


def test_it_switches_in_by_itself_and_averages_the_noise(tmp_path):
    rng = np.random.default_rng(1)
    X, points = rng.random((6000, 3)), rng.random((500, 3))
    model = Kriging().fit(X, response(X) + 0.3 * rng.normal(size=6000))
    mean, sd = model.predict(points, return_std=True)
    assert model.summary()["approximate"]
    assert np.std(mean - response(points)) < 0.03
    assert np.mean(np.abs(mean - response(points)) <= 1.96 * sd) > 0.85
    model.save(tmp_path / "model.npz")
    assert np.array_equal(Kriging.load(tmp_path / "model.npz").predict(points), mean)

import numpy as np
import pytest

from dfk_core import SFFLHD, Kriging
from dfk_core.design.adaptive import next_batch

RNG = np.random.default_rng(0)
CANDIDATES = RNG.random((200, 2))


def wave(X):
    return np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 1])


def test_each_pick_is_the_best_by_direct_computation():
    x, grid = np.array([0, 0.05, 0.1, 0.2, 0.3, 0.35, 0.6, 1]), np.linspace(0.0025, 0.9975, 64)
    model = Kriging(kernel="matern32", noise="none", trend="constant").fit(x, np.sin(9 * x))
    covariance, expected = model.covariance(grid), []
    for _ in range(3):
        gains = (covariance**2).sum(axis=1) / np.maximum(covariance.diagonal(), 1e-12)
        expected.append(best := int(np.argmax(gains)))
        covariance = covariance - np.outer(covariance[best], covariance[best]) / covariance[best, best]
    np.testing.assert_array_equal(next_batch([model], grid, 3)[:, 0], grid[expected])


def test_a_peak_is_learned_with_fewer_runs_than_by_filling_the_space():
    def peak(X):
        return np.exp(-30 * ((X - 0.3) ** 2).sum(axis=1)) + 0.1 / (1 + 20 * (X[:, 0] - X[:, 1]) ** 2)

    design = SFFLHD(dimensions=2, batch_size=8, seed=0)
    even, points = (
        np.vstack([design.next_batch() for _ in range(7)]),
        np.random.default_rng(1).random((900, 2)),
    )
    X, model = even[:16], Kriging()
    while len(X) < 48:
        X = np.vstack([X, next_batch([model.refit(X, peak(X))], points[:300], 8, seed=len(X))])
    adaptive, filling = (np.std(Kriging().fit(d, peak(d)).predict(points) - peak(points)) for d in (X, even))
    assert adaptive < filling


def test_a_batch_is_new_repeatable_and_serves_every_response():
    X = CANDIDATES[:30]
    left, right = X[X[:, 0] < 0.5], X[X[:, 0] >= 0.5]
    models = [Kriging().fit(left, wave(left)), Kriging().fit(right, 1e6 * wave(right))]
    batch = next_batch(models, CANDIDATES, 10, seed=3)
    assert len(np.unique(np.vstack([X, batch]), axis=0)) == 40
    assert 2 <= np.sum(batch[:, 0] < 0.5) <= 8
    np.testing.assert_array_equal(batch, next_batch(models, CANDIDATES, 10, seed=3))


def test_replicates_go_where_the_noise_is_and_new_points_where_the_gap_is():
    def batch(x, sd):
        x = np.repeat(x, 4)
        model = Kriging().fit(x, np.sin(8 * x) + sd(x) * np.random.default_rng(1).normal(size=len(x)))
        picks = next_batch([model], np.linspace(0.003, 0.997, 150), 12, replicate=True)[:, 0]
        return picks, np.isin(picks, x)

    picks, repeated = batch(np.linspace(0, 1, 25), lambda x: 0.02 * 30**x)
    assert repeated.mean() > 0.5
    assert picks.min() > 0.5
    picks, repeated = batch(np.linspace(0, 0.4, 10), lambda x: 0.01)
    assert not repeated[0]
    assert picks[0] > 0.5


@pytest.mark.parametrize("y", [wave(CANDIDATES[:10]), np.ones(10)])
def test_running_out_of_candidates(y):
    model = Kriging().fit(CANDIDATES[:10], y)
    assert sorted(next_batch([model], CANDIDATES[:13], 8)[:, 0]) == sorted(CANDIDATES[10:13, 0])
    again = next_batch([model], np.empty((0, 2)), 8, replicate=True)
    assert again.shape == (8, 2)
    assert np.isin(again, CANDIDATES[:10]).all()

import numpy as np
import pytest

from dfk_core import Kriging

LINE = np.linspace(0.02, 0.98, 49)


def noisy(x, sd, seed=0):
    return np.sin(6 * x) + sd * np.random.default_rng(seed).normal(size=len(x))


@pytest.mark.parametrize("replicates", [1, 10])
def test_noise_that_varies_by_place_is_found(replicates):
    x = np.repeat(np.linspace(0, 1, 300 // replicates), replicates)
    model = Kriging().fit(x, noisy(x, 0.02 * 20**x))
    assert model.summary()["noise"] == "varying"
    assert model.summary()["points"] == 300 // replicates
    np.testing.assert_allclose(model.noise_sd(LINE), 0.02 * 20**LINE, rtol=0.5)
    mean, sd = model.predict(LINE, return_std=True)
    assert sd[5] < sd[-6] / 4
    assert np.abs((mean - np.sin(6 * LINE)) / sd).max() < 3.5


@pytest.mark.parametrize("replicates", [1, 5])
def test_constant_noise_is_kept_constant_and_left_out_of_the_sd(replicates):
    x = np.repeat(np.linspace(0, 1, 200 // replicates), replicates)
    model = Kriging().fit(x, noisy(x, 0.2))
    assert model.summary()["noise"] == "constant"
    assert model.summary()["noise_sd"] == pytest.approx(0.2, rel=0.15)
    assert model.rimse(LINE) < 0.06


def test_a_point_with_many_replicates_weighs_more():
    x = np.append(np.linspace(0, 1, 21), np.full(400, 0.5))
    y = noisy(x, 0.3)
    mean, sd = Kriging(noise="constant").fit(x, y).predict([0.5], return_std=True)
    assert mean[0] == pytest.approx(y[x == 0.5].mean(), abs=0.01)
    assert 1 <= sd[0] / (0.3 / 20) < 1.6


@pytest.mark.parametrize("replicates", [1, 4])
def test_under_a_log_transform_the_mean_is_predicted_and_not_the_median(replicates):
    x = np.repeat(np.linspace(0, 1, 600), replicates)
    model = Kriging(transform="log").fit(x, np.exp(noisy(x, 0.5)))
    assert np.mean(model.predict(LINE) / np.exp(np.sin(6 * LINE) + 0.5**2 / 2)) == pytest.approx(1, abs=0.04)


def test_counts_whose_replicates_often_agree():
    x = np.repeat(np.linspace(0, 1, 40), 4)
    rate = 0.05 + 6 * LINE**4
    mean, sd = (
        Kriging().fit(x, np.random.default_rng(0).poisson(0.05 + 6 * x**4)).predict(LINE, return_std=True)
    )
    assert np.mean(np.abs(mean - rate) <= 1.96 * sd) > 0.85

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from dfk_core.design.dfk import (
    bootstrap_points,
    bootstrap_variance,
    more_replications,
    pilot_points,
    variance_points,
)
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.kriging import Kriging

MIXED = FactorSpace(
    (
        Factor("load", 1, 100, log=True),
        Factor("crew", 2, 8, integer=True),
        Factor("steel", levels=("mild", "stainless", "tool")),
        Factor("wind", distribution=stats.norm(5, 2)),
    )
)


def cube(dimensions):
    return FactorSpace(tuple(Factor(f"x{i}") for i in range(dimensions)))


def test_the_pilot_on_one_factor_is_barness_table_44_up_to_a_tie():
    levels = set(np.rint(pilot_points(cube(1))[:, 0] * 24 + 1))
    assert len(levels) == 7
    assert {1, 7, 13, 19, 25} < levels < {1, 4, 7, 10, 13, 16, 19, 22, 25}


@pytest.mark.parametrize(("dimensions", "size"), [(2, 13), (3, 30), (8, 80), (50, 500)])
def test_a_pilot_soon_shows_every_main_effect_and_the_centre(dimensions, size):
    points = pilot_points(cube(dimensions))
    assert len(np.unique(points, axis=0)) == len(points) == size
    first = points[: 2 * dimensions + 1]
    assert np.linalg.matrix_rank(first - 0.5) == dimensions
    assert (first == 0.5).all(axis=1).any()


def test_replication_ends_exactly_when_the_t_interval_is_narrow_enough():
    runs = [0.09119, 0.16054, 0.09678, 0.06663, 0.1251, 0.09119]  # Barnes, Table 10
    low, high = stats.ttest_1samp(runs, 0).confidence_interval(0.9)
    half = (high - low) / 2
    assert more_replications(runs, relative=0, absolute=1.001 * half, confidence=0.9) == 0
    assert more_replications(runs, relative=0, absolute=0.999 * half, confidence=0.9) == 1
    assert more_replications(runs, relative=1.001 * half / np.mean(runs), confidence=0.9) == 0
    assert more_replications(runs, relative=1e-6) == 6
    assert more_replications(runs, relative=1e-6, most=8) == 2
    assert [more_replications([0.1] * n, relative=0) for n in range(5)] == [3, 2, 1, 0, 0]


def test_the_first_point_has_the_largest_variance_and_the_rest_keep_apart():
    X = np.array([[0], [0.1], [0.2], [0.3], [0.9], [1.0]])
    model = Kriging(kernel="matern32", trend="constant", noise="none").fit(X, np.sin(7 * X[:, 0]))
    points = variance_points(cube(1), [model], 3)
    dense = np.linspace(0, 1, 1001)[:, None]
    assert points[0, 0] == pytest.approx(
        dense[model.predict(dense, return_std=True)[1].argmax(), 0], abs=0.005
    )
    assert pdist(points).min() > 0.1


def test_bootstrap_variance_at_a_tested_point_is_that_of_its_mean():
    rng = np.random.default_rng(0)
    X = np.repeat([[0.0], [0.5], [1.0]], 30, axis=0)
    y = rng.normal(X[:, 0], 0.1 + X[:, 0])
    variance = bootstrap_variance(cube(1), X, y, X[::30], [0.5], rng)
    np.testing.assert_allclose(variance, y.reshape(3, 30).var(axis=1) / 30, rtol=0.35)


def test_the_bootstrap_goes_halfway_between_the_noisiest_neighbours():
    X = np.repeat(np.linspace(0, 1, 5)[:, None], 12, axis=0)
    y = np.random.default_rng(1).normal(X[:, 0], 0.01 + X[:, 0] ** 4)
    points = bootstrap_points(cube(1), [Kriging().fit(X, y)], [(X, y)], 2)
    assert points[:, 0].tolist() == [0.875, 0.625]


@pytest.mark.parametrize("noise", [0, 0.1])
def test_points_are_new_runnable_and_repeatable_for_every_kind_of_factor(noise):
    X = np.repeat(pilot_points(MIXED)[:20], 3, axis=0)
    y = X.sum(axis=1) ** 2 + np.random.default_rng(0).normal(0, noise, len(X))
    models = [Kriging(categorical=MIXED.categorical).fit(X, values) for values in (y, np.ones(len(y)))]
    runs = [(X, y), (X, np.ones(len(y)))]
    for propose in (
        lambda: variance_points(MIXED, models, 6),
        lambda: bootstrap_points(MIXED, models, runs, 6),
    ):
        points = propose()
        np.testing.assert_array_equal(points, propose())
        np.testing.assert_allclose(MIXED.snap(points), points, atol=1e-12)
        assert len(np.unique(np.vstack([X, points]).round(9), axis=0)) == 26
        assert MIXED.decode(points)["wind"].between(1, 9).all()


def test_a_small_space_is_used_up_without_repeats():
    space = FactorSpace((Factor("n", 1, 6, integer=True),))
    X = space.snap([[0], [0.5], [1]])
    model = Kriging().fit(X, [1, 3, 2])
    assert sorted(space.decode(variance_points(space, [model], 8, tried=space.snap([[0.2]])))["n"]) == [3, 5]
    everything = space.snap(np.linspace(0, 1, 30)[:, None])
    assert bootstrap_points(space, [model], [(X, [1, 3, 2])], 8, tried=everything).shape == (0, 1)

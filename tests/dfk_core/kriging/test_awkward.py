import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dfk_core import InputError, Kriging

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
X, POINTS = RNG.random((30, 2)), RNG.random((200, 2))


def smooth(X):
    return 3 + np.sin(4 * X[:, 0]) + X[:, 1]


def sound(model, points):
    mean, sd = model.predict(points, return_std=True)
    left_out = model.leave_one_out()
    for values in (mean, sd, model.noise_sd(points), model.sample(points[:5], 2), left_out.mean, left_out.sd):
        assert np.isfinite(values).all()
    assert (sd >= 0).all()
    return mean, sd


@pytest.mark.parametrize("noise", ["auto", "none"])
@pytest.mark.parametrize("gap", [0, 1e-10])
@pytest.mark.parametrize("difference", [0, 0.1])
def test_repeated_and_nearly_repeated_points(gap, difference, noise):
    y = np.append(smooth(X) + difference / 2 * (np.arange(30) < 5), smooth(X[:5]) - difference / 2)
    mean, _ = sound(Kriging(noise=noise).fit(np.vstack([X, X[:5] + gap]), y), POINTS)
    assert np.abs(mean - smooth(POINTS)).mean() < 0.02


@pytest.mark.parametrize("value", [0.0, 7.0, -1e9, 0.1 + 0.2])
def test_a_constant_response(value):
    model = Kriging().fit(X, np.full(30, value))
    mean, sd = sound(model, POINTS)
    assert (mean == value).all()
    assert not sd.any()
    assert np.ptp(model.refit(np.vstack([X, POINTS[:2]]), [value] * 30 + [5, 6]).predict(POINTS)) > 0


def test_a_constant_factor_changes_nothing_until_it_moves():
    model = Kriging().fit(np.column_stack([X, np.full(30, 5.0)]), smooth(X))
    mean, sd = sound(model, np.column_stack([POINTS, np.full(200, 5.0)]))
    np.testing.assert_allclose(mean, Kriging().fit(X, smooth(X)).predict(POINTS), atol=1e-3)
    assert sound(model, np.column_stack([POINTS, np.full(200, 9.0)]))[1].min() > 10 * np.median(sd)


@pytest.mark.parametrize("rows", [2, 3, 5, 12])
def test_fewer_points_than_factors_admit_their_ignorance(rows):
    wide = np.random.default_rng(rows).random((rows + 300, 20))
    y = wide.sum(axis=1)
    mean, sd = sound(Kriging().fit(wide[:rows], y[:rows]), wide[rows:])
    assert np.mean(np.abs(mean - y[rows:]) <= 1.96 * sd) > 0.8


def test_one_point_with_replicates():
    y = np.array([1.0, 2.0, 3.0, 6.0])
    model = Kriging().fit(np.ones((4, 2)), y)
    mean, sd = sound(model, np.array([[1.0, 1.0], [2.0, 2.0]]))
    assert mean == pytest.approx([3, 3])
    assert sd[1] > sd[0] >= y.std(ddof=1) / 2
    assert model.summary()["noise_sd"] == pytest.approx(y.std(ddof=1))


@pytest.mark.parametrize(("across", "up"), [(1e-9, 1), (1e9, 1), (1, 1e-9), (1, 1e9), (1e9, -1e-9)])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_answers_scale_with_the_data(across, up, noise):
    y = smooth(X) + np.sin(9 * X.prod(axis=1)) + noise * np.random.default_rng(1).normal(size=30)
    mean, sd = Kriging().fit(X, y).predict(POINTS, return_std=True)
    scaled_mean, scaled_sd = sound(Kriging().fit(X * across, y * up), POINTS * across)
    np.testing.assert_allclose(scaled_mean / up, mean, atol=1e-5)
    np.testing.assert_allclose(scaled_sd / abs(up), sd, rtol=0.05, atol=1e-6)


def test_large_offsets():
    mean, _ = sound(Kriging().fit(X + 1e6, smooth(X) + 1e9), POINTS + 1e6)
    np.testing.assert_allclose(mean - 1e9, smooth(POINTS), atol=0.01)


@pytest.mark.parametrize("noise", ["auto", "none"])
@pytest.mark.parametrize("floor", [0, 1e-6, 1])
def test_a_step(floor, noise):
    dense = np.random.default_rng(2).random((100, 2))
    mean, _ = sound(Kriging(noise=noise).fit(dense, floor + (dense[:, 0] > 0.5)), POINTS)
    away = np.abs(POINTS[:, 0] - 0.5) > 0.1
    assert np.abs(mean - floor - (POINTS[:, 0] > 0.5))[away].mean() < 0.03
    assert np.abs(mean - floor - 0.5).max() < 1


def test_far_outside_the_data_the_sd_is_large_and_finite():
    model = Kriging().fit(X, np.exp(4 * smooth(X)))
    _, sd = sound(model, np.array([[0.5, 0.5], [50, -50], [1e300, -1e300]]))
    assert sd[1:].min() > 100 * sd[0]


@st.composite
def tables(draw):
    n, d = draw(st.integers(2, 24)), draw(st.integers(1, 3))
    numbers = st.sampled_from([0.0, 1.0, 1 + 1e-10, 2.0]) | st.floats(-1e9, 1e9) | st.floats(1e-9, 1)
    return draw(arrays(float, (n, d), elements=numbers)), draw(arrays(float, n, elements=numbers)).round(30)


@settings(max_examples=100, phases=[Phase.generate])  # shrinking would take minutes
@given(tables(), st.sampled_from(["auto", "none", "constant"]), st.sampled_from([(), (0,)]))
def test_any_finite_table_gives_finite_answers(table, noise, categorical):
    points, y = table
    model = Kriging(noise=noise, categorical=categorical).fit(points[: len(y) // 2 + 1], y[: len(y) // 2 + 1])
    sound(model.refit(points, y), np.vstack([points, points + 0.5]))


@pytest.mark.parametrize(
    ("options", "points", "y", "message"),
    [
        ({}, [[0], [np.nan]], [1, 2], "X has a NaN or infinite value in row 1"),
        ({}, [0, 1], [np.inf, 2], "y has a NaN or infinite value in row 0"),
        ({}, ["a", "b"], [1, 2], "numbers only"),
        ({}, [0, 1, 2], [1, 2], "one value for each"),
        ({}, [0], [1], "at least 2 rows"),
        ({}, [0, 1], [0, 1e200], "Rescale"),
        ({"kernel": "spherical"}, [0, 1], [1, 2], "no kernel 'spherical'"),
        ({"categorical": [3]}, [0, 1], [1, 2], "column 3"),
        ({"transform": "log"}, [0, 1], [0, 2], "one sign"),
        ({"trend": "quadratic"}, X[:6], X[:6, 0], "needs 8 distinct points"),
        ({"trend": "linear"}, X[:, [0, 0]], X[:, 1], "constant trend"),
    ],
)
def test_unusable_input_gets_a_named_error(options, points, y, message):
    with pytest.raises(InputError, match=message):
        Kriging(**options).fit(points, y)


def test_predicting_needs_a_fit_and_the_same_factors():
    with pytest.raises(InputError, match="not been fitted"):
        Kriging().predict(X)
    model = Kriging().fit(X, smooth(X))
    with pytest.raises(InputError, match=r"shape \(points, 2\)"):
        model.predict(np.ones((4, 3)))
    assert model.predict(np.empty((0, 2))).shape == (0,)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfk_core.errors import FitError, InputError
from dfk_core.variogram import Samples, Variogram, VariogramKriging

BARNES = Samples(
    [[1, 1], [1, 3], [2, 2], [3, 1], [3, 3]],
    [0.106801343, 0.330369242, 0.344561425, 0.373768358, 0.544453992],
)
LINEAR = "linear(sill=0.047, range=2.828)"


def scattered(seed, count=25, dimensions=3):
    rng = np.random.default_rng(seed)
    return Samples(rng.random((count, dimensions)), rng.normal(size=count)), rng.random((6, dimensions))


def test_barnes_weights_and_estimates():
    kriging = VariogramKriging(BARNES, LINEAR)
    assert kriging.weights([2, 1])[0] == pytest.approx(
        [0.396017, -0.040999, 0.289962, 0.396017, -0.040999], abs=1e-6
    )
    assert kriging.predict([[2, 1], [3, 2]]).estimate == pytest.approx([0.254357, 0.445619], abs=1e-6)


def test_negative_weights_are_shared_among_the_rest():
    corrected = VariogramKriging(BARNES, LINEAR, nonnegative=True)
    kept = np.array([0.396017, 0, 0.289962, 0.396017, 0])
    assert corrected.weights([2, 1])[0] == pytest.approx(kept / kept.sum(), abs=1e-6)
    assert corrected.predict([2, 1]).variance > VariogramKriging(BARNES, LINEAR).predict([2, 1]).variance


@given(st.integers(0, 999))
def test_corrected_estimates_stay_within_the_data(seed):
    samples, targets = scattered(seed)
    kriging = VariogramKriging(samples, "gaussian(1, 1.5) + nugget(1e-4)", nonnegative=True)
    weights = kriging.weights(3 * targets - 1)
    assert weights.min() >= 0 and weights.sum(axis=1) == pytest.approx(1)
    assert kriging.predict(3 * targets - 1).estimate == pytest.approx(weights @ samples.values)


def test_simple_kriging_and_its_interval_in_closed_form():
    found = VariogramKriging(Samples([0.0], [5.0]), "exponential(4, 3)", mean=2).predict([1.0])
    mean, sd = 2 + 3 / np.e, 2 * np.sqrt(1 - np.e**-2)
    assert np.ravel(found.interval(0.95)) == pytest.approx([mean - 1.959964 * sd, mean + 1.959964 * sd])


def test_a_linear_variogram_on_a_line_is_a_brownian_bridge():
    found = VariogramKriging(Samples([0, 4, 10], [1, 3, 0]), "linear(1, 2)").predict([1, 4, 12])
    assert found.estimate == pytest.approx([1.5, 3, 0], abs=1e-12)
    assert found.variance == pytest.approx([0.75, 0, 2], abs=1e-12)


def test_universal_kriging_reproduces_its_drift():
    samples, targets = scattered(1)

    def trend(x):
        return 2 + x[:, 0] * x[:, 1] - 3 * x[:, 2] ** 2

    kriging = VariogramKriging(Samples(samples.points, trend(samples.points)), "spherical(1, 0.5)", drift=2)
    assert kriging.predict(5 * targets).estimate == pytest.approx(trend(5 * targets))


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("spherical(1, 0.8) + nugget(0.1)", {"mean": 0.3}),
        ("power(1, 1, exponent=1.5)", {}),
        ("exponential(2, 1)", {"drift": 1}),
    ],
)
def test_leave_one_out_equals_leaving_one_out(model, settings):
    samples, _ = scattered(2)
    whole = VariogramKriging(samples, model, **settings).leave_one_out()
    one = VariogramKriging(Samples(samples.points[1:], samples.values[1:]), model, **settings).predict(
        samples.points[0]
    )
    assert [column[0] for column in vars(whole).values()] == pytest.approx([c[0] for c in vars(one).values()])


def test_with_no_model_one_is_fitted_in_five_dimensions():
    rng = np.random.default_rng(3)
    points = rng.random((350, 5))
    values = np.sin(3 * points[:, 0]) + points[:, 1:].sum(axis=1)
    found = VariogramKriging(Samples(points[:250], values[:250])).predict(points[250:])
    assert np.std(found.estimate - values[250:]) < 0.15 * values.std()


def test_a_singular_system_gets_a_small_nugget_and_a_note():
    x = np.linspace(0, 1, 40)
    kriging = VariogramKriging(Samples(x, np.sin(3 * x)), "gaussian(1, 2)")
    assert kriging.predict([0.333]).estimate == pytest.approx(np.sin(0.999), abs=1e-3)
    assert "nugget was raised" in kriging.notes[0]


def test_an_invalid_model_is_refused_on_the_data_or_at_the_target():
    cubic = Variogram.parse("polynomial(1, 10, coefficients=[0, 0, 1])")
    with pytest.raises(FitError, match="not a valid variogram"):
        VariogramKriging(Samples([0, 1, 2], [0, 1, 3]), cubic)
    kriging = VariogramKriging(Samples([0, 2], [0, 3]), cubic)
    with pytest.raises(FitError, match="not a valid variogram"):
        kriging.predict([1])


@pytest.mark.parametrize(
    ("samples", "settings", "message"),
    [
        (BARNES, {"mean": 0}, "needs a variogram with a sill"),
        (BARNES, {"drift": 2}, "6 terms, but there are only 5"),
        (
            Samples([[0, 0], [1, 2], [2, 4], [3, 6]], [1, 2, 0, 4]),
            {"drift": 1},
            r"one line \(rows 0, 1, 2 and 3",
        ),
        (Samples(np.arange(5001), np.arange(5001)), {}, "limit of 5,000"),
    ],
)
def test_impossible_requests_are_refused(samples, settings, message):
    with pytest.raises(InputError, match=message):
        VariogramKriging(samples, LINEAR, **settings)

"""The emulator of curves, against functions whose curves are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

from dfk_core.curves import Curve, CurveEmulator, CurveKriging
from dfk_core.curves.sensitivity import curve_sensitivity
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError
from dfk_core.kriging import Emulator, ExtrapolationWarning

TIME = np.linspace(0, 10, 150)
POINTS = qmc.LatinHypercube(2, seed=1).random(24)
WANTED = np.random.default_rng(2).random((100, 2))
SPACE = FactorSpace((Factor("a", 0, 1), Factor("b", 0, 1)))


def ringing(a, b, time):
    return np.exp(-(0.1 + 0.2 * b) * time) * np.cos((2 + 2 * a) * time)


def peak(a, b, time):
    return 5 + (1 + b) * np.exp(-(((time - 3 - 4 * a) / (0.3 + 0.2 * b)) ** 2))


def warming(a, b, time):
    return 20 + (1 + a) * np.tanh((0.2 + b) * time) + 0.1 * a * b * time


def at(function, points, time=TIME):
    return function(points[:, :1], points[:, 1:], time)


def fitted(values, points=POINTS, time=TIME, **settings):
    return CurveKriging(**settings).fit(points, [Curve(time, row) for row in values])


def error_over_sd(mean, truth):
    return np.sqrt(np.mean((mean - truth) ** 2) / truth.var(axis=0).mean())


@pytest.fixture(scope="module")
def rings():
    return fitted(at(ringing, POINTS))


@pytest.mark.parametrize("function", [ringing, peak, warming])
def test_curves_are_predicted_between_their_stamps_with_honest_intervals(function, rings):
    model = rings if function is ringing else fitted(at(function, POINTS))
    between = np.linspace(0.02, 9.97, 83)
    mean, sd = model.predict(WANTED, between, return_std=True)
    truth = at(function, WANTED, between)
    assert error_over_sd(mean, truth) < 0.02
    assert np.mean(np.abs(mean - truth) <= 1.96 * sd + 1e-12) > 0.85
    error = np.sqrt(np.mean((mean - truth) ** 2))
    assert error / 4 < model.rimse(WANTED) < 6 * error


def test_a_refit_is_as_good_as_a_fit(rings):
    curves = [Curve(TIME, row) for row in at(ringing, POINTS)]
    model = CurveKriging().fit(POINTS[:18], curves[:18]).refit(POINTS, curves)
    truth = at(ringing, WANTED)
    assert len(model.points) == 24
    assert error_over_sd(model.predict(WANTED, TIME), truth) < 2 * error_over_sd(
        rings.predict(WANTED, TIME), truth
    )


def test_runs_may_have_their_own_stamps_and_end_early():
    def voltage(a, b, time):
        return 4 - (1 + b) * (time / (5 + 5 * a)) ** 3

    rng = np.random.default_rng(0)
    stamps = [(5 + 5 * a) * np.sort([0, 1, *rng.random(60)]) for a, _ in POINTS]
    curves = [Curve(time, voltage(*point, time)) for point, time in zip(POINTS, stamps, strict=True)]
    emulator = CurveEmulator(SPACE, "voltage", CurveKriging().fit(POINTS, curves), "time")
    table = pd.DataFrame({"a": [0.2, 0.2, 0.8, 0.2, 0.8], "b": 0.5, "time": [1, 5.9, 8.9, 8, 11]})
    with pytest.warns(ExtrapolationWarning) as caught:
        mean, sd = emulator.predict(table)
    assert mean[:3] == pytest.approx(voltage(table["a"], 0.5, table["time"])[:3], abs=0.005)
    assert np.isnan([mean[4], sd[4]]).all()
    outside, late = (str(warning.message) for warning in caught)
    assert "'time' is outside the span 0 to 9.825" in outside and "1 of 5 rows end before" in late


def test_noise_is_averaged_out_and_measured():
    points = np.repeat(POINTS, 3, axis=0)
    model = fitted(at(warming, points) + np.random.default_rng(0).normal(0, 0.1, (72, len(TIME))), points)
    mean, sd = model.predict(WANTED, TIME, return_std=True)
    errors = mean - at(warming, WANTED)
    assert np.sqrt(np.mean(errors**2)) < 0.1 / 3
    assert 0.85 < np.mean(np.abs(errors) <= 1.96 * sd) < 0.999
    assert model.noise_sd(WANTED, TIME).mean() == pytest.approx(0.1, rel=0.05)


def test_dates_and_units_change_nothing(rings):
    dates = np.datetime64("2024-02-01") + np.arange(len(TIME)).astype("timedelta64[h]")
    model = fitted(1e6 * at(ringing, POINTS), time=dates)
    assert model.predict(WANTED, dates) / 1e6 == pytest.approx(rings.predict(WANTED, TIME), abs=0.01)
    assert np.array_equal(model.index, dates)
    with pytest.raises(InputError, match="holds dates, so it cannot predict at numbers"):
        model.predict(WANTED, [1.0])


def test_a_saved_emulator_predicts_the_same(rings, tmp_path):
    CurveEmulator(SPACE, "y", rings, "time").save(tmp_path / "y.npz")
    table = pd.DataFrame({"a": WANTED[:, 0], "b": WANTED[:, 1], "time": TIME[:100]}).clip(
        0.05, [0.95, 0.95, 10]
    )
    mean, sd = Emulator.load(tmp_path / "y.npz").predict(table)
    expected = rings.predict(table[["a", "b"]], table["time"], return_std=True)
    assert mean == pytest.approx(expected[0].diagonal(), abs=1e-7)
    assert sd == pytest.approx(expected[1].diagonal(), rel=1e-3)


def test_the_error_modes_add_up_to_the_variance(rings):
    modes, rest = rings.error_modes(WANTED[:3], TIME)
    sd = rings.predict(WANTED[:3], TIME, return_std=True)[1]
    assert np.sqrt((modes**2).sum(axis=1) + rest**2) == pytest.approx(sd, rel=1e-6)


def test_sensitivity_along_the_index_matches_the_closed_form():
    # For a cos t + b sin t, with a and b of equal variance, the share of a is cos^2 t.
    found = curve_sensitivity(fitted(at(lambda a, b, t: a * np.cos(t) + b * np.sin(t), POINTS)), SPACE)
    expected = np.column_stack([np.cos(found.index) ** 2, np.sin(found.index) ** 2])
    assert found.first == pytest.approx(expected, abs=0.02)
    assert found.total == pytest.approx(expected, abs=0.02)
    assert found.sd == pytest.approx(12**-0.5, rel=0.02)


@pytest.mark.parametrize(
    "curve",
    [
        lambda a, b: Curve([0, 1, 2], [3, 3, 3]),
        lambda a, b: Curve(TIME, np.sin(TIME)),
        lambda a, b: Curve(TIME, 0 * TIME + a),
        lambda a, b: Curve([5], [a]),
        lambda a, b: Curve([0, 1], [a, b]),
        lambda a, b: Curve(TIME, (10 * a < TIME) * 1.0),
        lambda a, b: Curve(TIME, (a > 0.5) * np.sin(TIME)),
        lambda a, b: Curve(TIME[: 1 + int(149 * a**4)], b * TIME[: 1 + int(149 * a**4)]),
        lambda a, b: Curve(TIME + 100 * a, b * TIME),
        lambda a, b: Curve(np.geomspace(1e-9, 1e3, 60), np.tanh(np.geomspace(1e-9, 1e3, 60) * 10 ** (4 * a))),
    ],
)
@pytest.mark.parametrize("count", [2, 12])
def test_awkward_curves_are_reproduced(curve, count):
    curves = [curve(*point) for point in POINTS[:count]]
    model = CurveKriging(noise="none").fit(POINTS[:count], curves)
    spread = max(np.ptp(np.concatenate([run.values for run in curves])), 1e-6)
    for point, run in zip(POINTS[:count], curves, strict=True):
        mean, sd = model.predict([point], run.index, return_std=True)
        assert np.mean(np.abs(mean - run.values) <= 0.02 * spread + 3 * sd) > 0.95
    assert np.isfinite(model.predict(WANTED, model.even_index(20), return_std=True)).all()
    assert np.isfinite([model.rimse(WANTED), model.summary()["sd"]]).all()


@pytest.mark.parametrize(
    ("points", "curves", "message"),
    [
        ([0, 1], [Curve([0], [0])], "a curve for each of X's 2 rows"),
        ([0, 1], [[0, 1], [1, 2]], "is not a Curve"),
        ([1, 1], [Curve([0], [0])] * 2, "2 or more different points"),
        ([0, 1], [Curve([0], [0]), Curve([np.datetime64("2024")], [0])], "Some curves have dates"),
    ],
)
def test_bad_runs_are_refused(points, curves, message):
    with pytest.raises(InputError, match=message):
        CurveKriging().fit(points, curves)

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfk_core import InputError, validate
from dfk_core.amounts import Tolerance
from dfk_core.curves import Curve
from dfk_core.validation.histories.tube import tube


@pytest.mark.parametrize(
    ("text", "at_ten", "at_zero", "reach"),
    [
        ("5% or 0.2", 0.5, 0.2, 0),
        ("0.2 OR 5%", 0.5, 0.2, 0),
        ("0.1 within 30", 0.1, 0.1, 30),
        ("5% or 1 within 2d", 1, 1, 172800),
        ("5% within 1.5 hours", 0.5, 0, 5400),
        ("1 within 20 ms", 1, 1, 0.02),
        ("1 within 3s", 1, 1, 3),
    ],
)
def test_a_tolerance_is_read_and_written_back(text, at_ten, at_zero, reach):
    tolerance = Tolerance.parse(text)
    assert tolerance.at(np.array([-10.0, 0.0])) == pytest.approx([at_ten, at_zero])
    assert tolerance.reach == pytest.approx(reach)
    assert Tolerance.parse(tolerance.plain()) == tolerance


@pytest.mark.parametrize(
    "text", ["1 or 2", "1% or 2%", "1 within", "1 within -2", "1 within 2 moons", "within 2"]
)
def test_a_tolerance_that_cannot_be_read_is_refused(text):
    with pytest.raises(InputError, match="The tolerance is"):
        Tolerance.parse(text)


@given(st.integers(0, 10_000), st.floats(0, 3), st.sampled_from(["0.3", "20%", "150% or 0.5"]))
def test_the_tube_is_the_envelope_of_the_rectangles(seed, width, height):
    rng = np.random.default_rng(seed)
    curve = Curve(np.cumsum(rng.exponential(0.3, 25)), rng.normal(size=25))
    tolerance = Tolerance.parse(f"{height} within {width:f}")
    at = rng.uniform(curve.index[0], curve.index[-1], 8)
    for place, lower, upper in zip(at, *tube(curve, tolerance, at), strict=True):
        near = curve.index[np.abs(curve.index - place) <= tolerance.width]
        values = curve.at(np.append(near, place + np.linspace(-1, 1, 201) * tolerance.width))
        values = np.append(values[~np.isnan(values)], curve.at(place))
        assert lower == pytest.approx(np.min(values - tolerance.at(values)))
        assert upper == pytest.approx(np.max(values + tolerance.at(values)))


def test_the_share_inside_the_tube_agrees_with_pyfunnel(tmp_path):
    pyfunnel = pytest.importorskip("pyfunnel")
    rng = np.random.default_rng(0)
    steps = np.concatenate([[0], np.sort(rng.uniform(0, 10, 150)), [10]])
    model = np.sin(2 * steps) + (steps > 5)
    times = np.linspace(0, 10, 400)
    measured = np.sin(2 * times - 0.5) + (times > 5.1) + rng.normal(0, 0.05, 400)
    pyfunnel.compareAndReport(steps, model, times, measured, str(tmp_path), atolx=0.15, atoly=0.1)
    beyond = pd.read_csv(tmp_path / "errors.csv").iloc[:, 1].to_numpy()
    lower, upper = tube(Curve(steps, model), Tolerance.parse("0.1 within 0.15"), times)
    assert np.maximum(measured - upper, lower - measured).clip(min=0) == pytest.approx(beyond, abs=1e-4)
    observed = pd.DataFrame({"t": times, "y": measured})
    result = validate(observed, pd.DataFrame({"t": steps, "y": model}), [], "y", "0.1 within 0.15", index="t")
    assert 0.2 < np.mean(beyond == 0) < 0.8
    assert result.responses["y"].metrics["tube"] == pytest.approx(np.mean(beyond == 0))

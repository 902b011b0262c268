import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dfk_core.errors import InputError
from dfk_core.validation.metrics import compute_metrics

OBSERVED = np.array([10, 12, 15, 20, 26, 30, 32, 31, 25, 19, 14, 11.0])
SIMULATED = np.array([11, 12, 14, 22, 27, 33, 33, 30, 27, 20, 13, 12.0])


def test_a_series_worked_by_hand():
    found = compute_metrics(OBSERVED, SIMULATED, curve=True, noise_sd=0.02 * OBSERVED)
    expected = {
        "rmse": (25 / 12) ** 0.5,
        "mae": 15 / 12,
        "max_error": 3,
        "nse": 0.965796,
        "kge": 0.930855,
        "nmbe": -0.0400742,
        "cv_rmse": 0.0738395,
        "bias_factor": 1.035024,
        "peak_error": 0.03125,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=2e-6)
    assert "peak_error" not in compute_metrics(OBSERVED, SIMULATED)


def test_sprague_geers_tells_magnitude_from_phase():
    angle = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    names = ["sprague_geers_magnitude", "sprague_geers_phase", "sprague_geers"]
    for scale, shift, expected in [
        (1.2, 0, [0.2, 0, 0.2]),
        (1, 0.2, [0, 0.2, 0.2]),
        (1.3, 0.4, [0.3, 0.4, 0.5]),
    ]:
        found = compute_metrics(np.sin(angle), scale * np.sin(angle - shift * np.pi), curve=True)
        assert [found[name] for name in names] == pytest.approx(expected, abs=1e-7)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(3, 200), st.floats(1e-6, 1e6))
def test_hydroeval_agrees(seed, count, scale):
    hydroeval = pytest.importorskip("hydroeval")
    rng = np.random.default_rng(seed)
    observed = scale * rng.lognormal(size=count)
    simulated = observed * rng.lognormal(0.1, 0.4, count)
    found = compute_metrics(observed, simulated)
    for name in ("nse", "kge", "rmse"):
        expected = hydroeval.evaluator(getattr(hydroeval, name), simulated, observed).ravel()[0]
        assert found[name] == pytest.approx(expected, rel=1e-9, abs=1e-12)
    percent_bias = hydroeval.evaluator(hydroeval.pbias, simulated, observed)[0]
    assert found["nmbe"] == pytest.approx(percent_bias / 100 * count / (count - 1))


def test_a_flat_line_at_the_mean_has_the_known_scores():
    found = compute_metrics(OBSERVED, np.full(12, OBSERVED.mean()))
    assert (found["nse"], found["kge"]) == pytest.approx((0, 1 - 2**0.5))


def test_what_is_undefined_is_none():
    assert compute_metrics([0.1] * 3, [0.1, 0.2, 0.3])["nse"] is None
    centred = compute_metrics([-1, 1], [-1, 2])
    assert [centred[name] for name in ("nmbe", "cv_rmse", "kge", "bias_factor")] == [None] * 4
    single = compute_metrics([2], [3], curve=True)
    assert (single["rmse"], single["nmbe"], single["peak_error"]) == (1, None, 0.5)
    assert set(compute_metrics([np.nan], [1]).values()) == {None}


def test_gaps_and_masked_values_are_left_out():
    observed = np.ma.array([*OBSERVED, 1e20, 5], mask=[False] * 12 + [True, False])
    assert compute_metrics(observed, [*SIMULATED, 1, np.nan]) == compute_metrics(OBSERVED, SIMULATED)
    with pytest.raises(InputError, match="one simulated value for each"):
        compute_metrics([1, 2], [1])

import json

import numpy as np
import pandas as pd
import pytest

from dfk_core.curves import Curve
from dfk_core.curves.tables import curve_cells
from dfk_core.validation.histories.compare import compare_histories

T = np.linspace(0, 10, 201)


def runs(model, t=T):
    sites = [1.0, 2.0, 3.0]
    return pd.DataFrame({"x": sites, "y": curve_cells([Curve(t, model(x, t)) for x in sites])})


def step(x, t, at=5.0):
    return x * np.tanh(4 * (t - at))


def compare(current, tolerance=None, baseline=None):
    baseline = runs(step) if baseline is None else baseline
    result = compare_histories(baseline, current, ["x"], "y", tolerance, index="t")
    json.dumps(result.to_dict(), allow_nan=False)
    return result.responses["y"]


def test_rounding_is_no_change_but_anything_more_is():
    assert compare(runs(lambda x, t: step(x, t) * (1 + 1e-13))).verdict == "unchanged"
    assert compare(runs(lambda x, t: step(x, t) * (1 + 1e-6))).verdict == "changed"


def test_the_change_is_placed():
    found = compare(runs(lambda x, t: step(x, t) + 0.5 * (x == 2) * (np.abs(t - 8) < 0.51)), 0.1)
    assert found.verdict == "changed"
    assert found.region.bounds == {"t": pytest.approx([7.5, 8.5])}
    assert found.region.peak == pytest.approx(0.5)
    assert found.points.in_region == [False, True, False]
    assert "1 of 3 runs" in found.reason


def test_a_tube_allows_a_shift_and_other_steps():
    shifted = runs(lambda x, t: step(x, t, 5.1), np.linspace(0, 10, 333))
    assert compare(shifted, 0.05).verdict == "changed"
    assert compare(shifted, "0.05 within 0.12").verdict == "unchanged"
    assert compare(shifted, "0.05 within 0.05").verdict == "changed"


def test_a_spike_between_the_baselines_stamps_is_seen():
    spiked = runs(lambda x, t: step(x, t) + (t == 1.01), np.union1d(T, 1.01))
    assert compare(spiked, 0.5).verdict == "changed"
    assert compare(runs(step), 0.5, baseline=spiked).verdict == "changed"


def test_a_curve_that_ends_early_has_changed():
    found = compare(runs(step, T[:150]), 1)
    assert found.verdict == "changed"
    assert "from 0 to 7.45" in found.reason
    assert compare(runs(step, T[:-1]), "1 within 0.1").verdict == "unchanged"


def noisy(stream, shift=0.0):
    rng = np.random.default_rng(stream)
    sites = np.repeat([1.0, 2.0], 15)
    curves = [
        Curve(T, step(x, T) + shift * (T > 7) + 0.02 * np.cumsum(rng.normal(size=len(T)))) for x in sites
    ]
    return pd.DataFrame({"x": sites, "seed": range(30), "y": curve_cells(curves)})


def test_a_noisy_model_may_draw_other_numbers_but_not_move():
    assert compare(noisy(0), baseline=noisy(0)).verdict == "unchanged"
    assert sum(compare(noisy(seed), baseline=noisy(0)).verdict == "changed" for seed in range(1, 6)) <= 1
    moved = compare(noisy(1, shift=1), 0.3, baseline=noisy(0))
    assert moved.verdict == "changed"
    assert moved.region.bounds["t"][0] == pytest.approx(7, abs=1)


def test_a_noisy_models_change_is_placed_by_date():
    def dated(runs):
        days = np.datetime64("2024-01-01") + np.arange(len(T))
        return runs.assign(y=curve_cells([Curve(days, curve.values) for curve in runs["y"]]))

    moved = compare(dated(noisy(1, shift=1)), 0.3, baseline=dated(noisy(0)))
    assert moved.region.bounds["t"][0].startswith("2024-05")
    assert "to 2024-07-19" in moved.reason


def test_a_number_beside_a_curve_is_compared_too():
    baseline = runs(step).assign(peak=[1.0, 2.0, 3.0])
    result = compare_histories(
        baseline, baseline.assign(peak=[1, 2, 4]), ["x"], ["y", "peak"], 0.1, index="t", deterministic=True
    )
    assert [each.verdict for each in result.responses.values()] == ["unchanged", "changed"]
    assert result.reason.startswith("For peak")

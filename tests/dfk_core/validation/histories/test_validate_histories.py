import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from dfk_core import InputError, validate

T = np.linspace(0, 10, 200)


def pulse(t, centre=4.0):
    return 10 * np.exp(-((t - centre) ** 2))


def table(t, y, **columns):
    return pd.DataFrame({**columns, "t": t, "y": y})


def errors(seed, rho=0.0, count=200):
    shocks = np.random.default_rng(seed).normal(size=count)
    shocks[1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks)


MODEL = table(T, pulse(T))


def judge(observed, simulated=MODEL, **keywords):
    if not isinstance(observed, pd.DataFrame):
        observed = table(T, observed)
    result = validate(observed, simulated, response="y", index="t", **keywords)
    json.dumps(result.to_dict(), allow_nan=False)
    return result.responses["y"]


def rate(verdict, trials, draw, **keywords):
    return np.mean([judge(draw(seed), **keywords).verdict == verdict for seed in range(trials)])


@pytest.mark.parametrize("noise_sd", [None, 1])
@pytest.mark.parametrize(("rho", "count"), [(0.5, 200), (0.9, 50)])
def test_a_right_model_is_seldom_invalid_under_correlated_errors(rho, count, noise_sd):
    t = T[:: 200 // count]
    assert (
        rate("invalid", 75, lambda s: table(t, pulse(t) + errors(s, rho, count)), noise_sd=noise_sd) <= 0.08
    )


def test_a_stated_noise_with_heavy_tails_seldom_fails_a_right_model():
    t = np.linspace(0, 10, 2000)

    def draw(seed):
        return table(t, pulse(t) + np.random.default_rng(seed).standard_t(5, len(t)) * np.sqrt(3 / 5))

    assert rate("invalid", 60, draw, simulated=table(t, pulse(t)), noise_sd=1) <= 0.08


def test_drift_under_white_noise_is_seldom_taken_for_a_gain_or_a_lag():
    t = np.linspace(0, 10, 500)

    def draw(seed):
        return table(t, pulse(t) + errors(seed, 0.9, len(t)) + errors(1000 + seed, 0.0, len(t)))

    assert rate("invalid", 100, draw, simulated=table(t, pulse(t))) <= 0.1


def test_a_correlation_wrongly_stated_as_zero_is_believed():
    assert rate("invalid", 20, lambda seed: pulse(T) + errors(seed, 0.9), correlation=0) > 0.8


def test_a_bias_of_one_sd_is_found():
    assert rate("invalid", 30, lambda seed: pulse(T) + 1 + errors(seed, 0.5), noise_sd=1) >= 0.9


@pytest.mark.parametrize("keywords", [{}, {"noise_sd": 1}])
def test_the_band_passes_a_right_model_and_not_one_just_beyond_the_tolerance(keywords):
    fault = 2.1 * (np.abs(T - 7) < 1)
    assert rate("valid", 25, lambda seed: pulse(T) + errors(seed), tolerance=2, **keywords) >= 0.85
    assert rate("valid", 40, lambda seed: pulse(T) + fault + errors(seed), tolerance=2, **keywords) == 0
    assert rate("invalid", 40, lambda seed: pulse(T) + 1.95 + errors(seed), tolerance=2, **keywords) <= 0.05


def test_it_says_when_and_by_how_much():
    found = judge(pulse(T) - 3 * ((T > 6) & (T < 8)) + 0.2 * errors(0), tolerance=1)
    assert found.verdict == "invalid"
    assert found.worst_region.bounds["t"] == pytest.approx([6, 8], abs=0.06)
    assert found.worst_region.size == pytest.approx(-3, abs=0.1)
    assert "above the system" in found.reason
    assert found.history.lag is None


@pytest.mark.parametrize("shift", [-0.3, 0.3])
def test_a_lag_is_named_and_a_tube_allows_it(shift):
    measured = pulse(T, 4 - shift) + 0.02 * errors(1)
    found = judge(measured, tolerance=0.3)
    assert found.verdict == "invalid"
    assert found.history.lag.shift == pytest.approx(shift, abs=0.01)
    assert ("late" if shift > 0 else "early") in found.reason
    assert judge(measured, tolerance="0.3 within 0.35").verdict == "valid"
    assert judge(measured, tolerance="0.3 within 0.1").verdict == "invalid"


def test_a_quick_oscillation_out_of_phase_is_not_averaged_into_a_pass():
    t = np.linspace(0, 100, 5000)
    measured = table(t, np.sin(12 * t - 0.5) + 0.01 * errors(0, count=5000))
    found = judge(measured, table(t, np.sin(12 * t)), tolerance=0.2)
    assert found.verdict == "invalid"
    assert found.history.lag.shift == pytest.approx(-0.5 / 12, rel=0.05)


def test_a_percentage_needs_a_floor_where_the_response_is_zero():
    measured = pulse(T) + 0.02 * errors(2)
    found = judge(measured, tolerance="5%")
    assert found.verdict == "inconclusive"
    assert any("floor" in warning for warning in found.warnings)
    assert judge(measured, tolerance="5% or 0.2").verdict == "valid"


def test_one_record_cannot_tell_a_smooth_gap_from_drift_but_repeats_or_a_stated_noise_can():
    system = pulse(T) + 2 * np.exp(-((T - 8) ** 2))
    alone = judge(system + 0.1 * errors(0))
    assert alone.verdict == "inconclusive"
    assert "drift" in alone.reason
    assert "repeat" in alone.reason
    assert judge(system + 0.1 * errors(0), noise_sd=0.1).verdict == "invalid"
    repeats = pd.concat([table(T, system + 0.1 * errors(seed)) for seed in range(3)])
    assert judge(repeats).verdict == "invalid"
    assert judge(repeats).history.records == 3


def test_repeats_that_drift_each_their_own_way_do_not_fail_the_model():
    def draw(seed):
        return pd.concat([table(T, pulse(T) + errors(10 * seed + k, 0.995), rig=k) for k in range(4)])

    assert rate("invalid", 30, draw, group="rig") <= 0.1
    assert rate("invalid", 30, draw, group="rig", tolerance=0.2) <= 0.1


@pytest.mark.parametrize("keywords", [{}, {"tolerance": 100}, {"criteria": "nmbe <= 5%"}, {"noise_sd": 5}])
def test_a_flat_line_never_passes(keywords):
    measured = pulse(T) + 0.3 * errors(0)
    assert judge(measured, table(T, measured.mean()), **keywords).verdict in ("invalid", "inconclusive")


@pytest.mark.parametrize("factors", [..., ["day"]])
@pytest.mark.parametrize("spelling", [None, "%Y-%m-%d", "%d.%m.%Y 00:00"])
def test_a_flat_line_does_not_pass_when_a_records_dates_are_taken_for_a_factor(factors, spelling):
    days = pd.date_range("2020-01-01", periods=400)
    flow = 10 + 5 * np.sin(np.arange(400) / 18) + errors(0, count=400)
    observed = pd.DataFrame({"day": days.strftime(spelling) if spelling else days, "y": flow})
    result = validate(observed, pd.DataFrame({"day": days, "y": flow.mean()}), factors, "y")
    assert result.verdict in ("invalid", "inconclusive")
    assert result.factors == [] and "taken as the index" in result.warnings[0]


def test_a_flat_line_passes_where_the_system_is_steady():
    assert judge(5 + 0.1 * errors(0), table(T, 5.0), tolerance=0.5).verdict == "valid"
    stated = {"noise_sd": 0.1, "correlation": 0.7}
    assert judge(5 + 0.1 * errors(0, 0.7), table(T, 5.0), tolerance=0.6, **stated).verdict == "valid"


def test_criteria_and_a_tolerance_must_both_hold():
    measured = 1.2 * pulse(T) + 0.02 * errors(0)
    assert judge(measured, criteria=["nse >= 0.9"]).verdict == "valid"
    assert judge(measured, criteria=["nse >= 0.9", "peak_error <= 10%"]).verdict == "invalid"
    assert judge(measured, criteria=["nse >= 0.9"], tolerance=1).verdict == "invalid"
    assert judge(measured, criteria=["nse >= 0.999"], tolerance=3).verdict == "invalid"
    assert judge(measured, criteria=["nse >= 0.9", "tube >= 99%"], tolerance=3).verdict == "valid"


def test_only_the_overlap_is_compared():
    measured = np.where(T > 7, 1000, pulse(T) + 0.05 * errors(0))
    found = judge(measured, MODEL[(T >= 1) & (T <= 7)], tolerance=0.5)
    assert found.verdict == "valid"
    assert found.history.left_out == np.sum((T < 1) | (T > 7))
    assert any(f"Left out {found.history.left_out} of 200" in warning for warning in found.warnings)


def test_a_reading_at_an_event_may_be_on_either_side_of_it():
    model = table([0, 5, 5, 10], [0, 5, -5, 0])
    t = np.array([0, 1, 2, 3, 4, 5, 5, 6, 7, 8, 9, 10.0])
    measured = table(t, np.array([0, 1, 2, 3, 4, 5, -5, -4, -3, -2, -1, 0]) + 0.01 * errors(0, count=12))
    assert judge(measured, model, tolerance=0.2).verdict == "valid"
    assert judge(measured.drop(index=6), model).metrics["max_error"] < 0.05


def test_a_slipped_decimal_point_is_named_and_decides_nothing():
    measured = pulse(T) + 0.05 * errors(0)
    measured[80] *= 10
    found = judge(measured, tolerance=0.5)
    assert found.verdict == "inconclusive"
    assert "row 80" in found.reason
    assert [gap.row for gap in found.outliers] == ["row 80"]


def test_declared_common_errors_never_average_away():
    measured = pulse(T) + 0.5 + 0.05 * errors(0)
    assert judge(measured).verdict == "invalid"
    assert judge(measured, systematic_sd=0.4).verdict == "not-rejected"
    assert judge(measured, tolerance=0.8).verdict == "valid"
    assert judge(measured, tolerance=0.8, numerical_sd=0.4).verdict == "inconclusive"
    late = pulse(T, 4.03) + 0.02 * errors(0)
    assert judge(late).verdict == "invalid"
    assert judge(late, setting_sd={"t": 0.03}, tolerance=0.05).verdict == "inconclusive"


def test_many_fitted_parameters_withhold_a_pass():
    measured = pulse(T) + 0.05 * errors(0, 0.9)
    assert judge(measured, tolerance=1, fitted=2).verdict == "valid"
    assert judge(measured, tolerance=1, fitted=20).verdict == "inconclusive"


def test_looking_again_and_again_takes_stronger_evidence():
    measured = pulse(T) + 0.25 + errors(3) - errors(3).mean()
    assert judge(measured, noise_sd=1, correlation=0).verdict == "invalid"
    assert judge(measured, noise_sd=1, correlation=0, sequential=True).verdict == "not-rejected"


def runs_at(centres):
    return pd.concat([table(T, pulse(T, centre), x=centre) for centre in centres])


def test_the_worst_of_many_experiments_is_named():
    measured = runs_at([3, 4, 5])
    measured["y"] += 0.05 * errors(0, count=600) + 2 * ((measured.x == 4) & (measured.t > 8))
    found = judge(measured, runs_at([3, 4, 5]), tolerance=1)
    assert found.verdict == "invalid"
    assert "x = 4" in found.reason
    assert found.history.traces[0].factors == {"x": 4}


def test_a_site_without_a_run_withholds_a_pass():
    measured = runs_at([3, 9])
    measured["y"] += 0.05 * errors(0, count=400)
    found = judge(measured, runs_at([3, 4]), factors=["x"], tolerance=1)
    assert found.verdict == "inconclusive"
    assert "not run at 1 measured site" in found.reason


def test_a_site_between_the_runs_is_kriged():
    runs = pd.concat([table(T, np.exp(-rate * T), x=rate) for rate in np.linspace(0.2, 1, 9)])
    measured = table(T, np.exp(-0.55 * T) + 0.005 * errors(0), x=0.55)
    assert judge(measured, runs, factors=["x"], tolerance=0.05).verdict == "valid"
    off = measured.assign(x=0.45)
    assert judge(off, runs, factors=["x"], tolerance=0.02).verdict == "invalid"
    assert judge(off, runs, factors=["x"], tolerance=0.02, setting_sd={"x": 0.1}).verdict == "inconclusive"


def test_a_noisy_model_is_judged_by_the_scatter_of_its_runs():
    def path(seed):
        return pulse(T) + 0.1 * np.cumsum(errors(seed))

    runs = pd.concat([table(T, path(1000 + seed), seed=seed) for seed in range(30)])
    assert rate("invalid", 30, path, simulated=runs) <= 0.1
    assert rate("not-rejected", 30, path, simulated=runs) >= 0.8
    assert rate("invalid", 10, lambda seed: path(seed) + 4, simulated=runs) >= 0.9


def test_other_histories_in_both_tables_are_not_factors():
    measured = table(T, pulse(T) + 0.05 * errors(0), wind=np.sin(T), valve=T > 5, rig="A")
    result = validate(measured, measured.assign(y=pulse(T)), response="y", index="t", tolerance=1)
    assert (result.verdict, result.factors) == ("valid", ["rig"])


def test_dates_in_different_zones_are_matched():
    hours = pd.date_range("2024-03-30", periods=200, freq="h", tz="UTC")
    measured = table(hours.tz_convert("Europe/Berlin"), pulse(T) + 0.01 * errors(0))
    assert judge(measured, table(hours, pulse(T)), tolerance=0.1).verdict == "valid"
    late = table(hours + pd.Timedelta("3h"), pulse(T))
    assert "late by about 3 hours" in judge(measured, late, tolerance=0.1).reason
    assert judge(measured, late, tolerance="0.1 within 4h").verdict == "valid"
    with pytest.raises(InputError, match="Give the width a unit"):
        judge(measured, late, tolerance="0.1 within 4")


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([1e-9, 1e9]))
def test_neither_units_nor_the_order_of_rows_change_the_result(seed, scale):
    measured = table(T, pulse(T) + 0.4 * np.sin(T) + 0.2 * errors(seed, 0.5))
    plain = judge(measured, tolerance=0.7)
    other = judge(
        (measured * scale).sample(frac=1, random_state=seed), MODEL[::-1] * scale, tolerance=0.7 * scale
    )
    assert other.verdict == plain.verdict
    assert other.p_value == pytest.approx(plain.p_value, rel=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 9, 17])
@pytest.mark.parametrize(
    "keywords", [{}, {"tolerance": 0.5}, {"noise_sd": 0}, {"noise_sd": "1%", "tolerance": "1%"}]
)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_short_or_noiseless_record_that_is_far_off_never_passes(count, keywords, noise):
    t = np.linspace(0, 10, count)
    found = judge(table(t, t + 5 + noise * errors(0, count=count)), table(T, T), **keywords)
    assert found.verdict == "invalid" if count > 4 else found.verdict in ("invalid", "inconclusive")


@pytest.mark.parametrize(
    ("observed", "keywords", "message"),
    [
        (table(T + 100, 1.0), {}, "do not overlap"),
        (table(pd.date_range("2024-01-01", periods=9), 1.0), {}, "both as dates"),
        (table(["early", "late"], 1.0), {}, "numbers or dates"),
        (table([1, 2], [1, "broken"]), {}, "'broken' for 'y'"),
        (table(T, np.nan), {}, "no value for 'y'"),
        (table(T, 1.0).rename(columns={"t": "T"}), {}, "Did you mean 'T'"),
        (table(T, 1.0), {"correlation": 1}, "The correlation is 1"),
    ],
)
def test_bad_input_is_named(observed, keywords, message):
    with pytest.raises(InputError, match=message):
        judge(observed, **keywords)


def test_a_long_record_gives_a_small_result_that_keeps_a_narrow_fault():
    t = np.arange(200_000.0)
    measured = np.sin(t / 5000) + 0.01 * errors(0, count=len(t))
    measured[123_456:123_461] += 1
    found = judge(table(t, measured), table(t[::10], np.sin(t[::10] / 5000)), tolerance=0.1)
    assert found.verdict == "invalid"
    assert found.worst_region.bounds["t"] == [123_456, 123_460]
    assert len(found.history.traces[0].gap) <= 2000
    assert max(found.history.traces[0].gap) == found.metrics["max_error"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        # Along an index in hours, 60 seconds taken as 60 would pass almost any model.
        ({"tolerance": "0.1 within 1 min"}, "whose unit is not known"),
        ({"criteria": ["tube >= 90%"]}, "needs a tolerance"),
    ],
)
def test_a_tube_without_a_meaning_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        judge(table(T, pulse(T) + 0.01 * errors(0)), table(T, pulse(T)), **keywords)

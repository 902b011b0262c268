import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dfk_core import InputError, validate
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.validation import parse_tolerance

X = np.linspace(0, 10, 20)


def table(x, shift=0.0, sd=1.0, seed=0):
    return pd.DataFrame(
        {"x": x, "y": 30 + 4 * x + shift + sd * np.random.default_rng(seed).normal(size=len(x))}
    )


REPLICATED = table(np.repeat(X, 39), seed=1)
SIMULATORS = {
    "replicated": REPLICATED,
    "single runs": table(X, seed=1),
    "noisy elsewhere": table(np.linspace(0, 10, 150), seed=1),
    "deterministic": table(X, sd=0),
    "deterministic elsewhere": table(np.linspace(0, 10, 13), sd=0),
}


def judge(observed, simulated=REPLICATED, **options):
    result = validate(observed, simulated, [c for c in observed if c != "y"], "y", **options)
    json.dumps(result.to_dict(), allow_nan=False)
    return result


@pytest.mark.parametrize("name", SIMULATORS)
def test_the_four_verdicts_in_each_setting(name):
    simulated = SIMULATORS[name]
    assert judge(table(X), simulated).verdict == "not-rejected"
    assert judge(table(X, shift=2), simulated).verdict == "invalid"
    assert judge(table(X), simulated, tolerance=6).verdict == "valid"
    assert judge(table(X, shift=6), simulated, tolerance=6).verdict == "inconclusive"
    assert judge(table(X, shift=12), simulated, tolerance=6).verdict == "invalid"


def test_a_mirrored_trend_passes_the_raw_test_but_not_ours():
    result = judge(table(X).assign(x=X[::-1]))
    assert result.verdict == "invalid"
    assert result.responses["y"].raw_ks.p_value > 0.9


def test_a_small_real_bias_is_valid_and_said_to_be_real():
    result = judge(table(X, shift=2), tolerance="20%")
    assert (result.verdict, result.p_value < 0.01) == ("valid", True)
    assert "not zero" in result.reason


def test_without_factors_the_test_and_the_band_are_students():
    half = np.random.default_rng(3).normal(0, 1, 6)
    sample = 0.6 + np.r_[half, -half]  # A skewed sample would widen the band on its long side.
    result = judge(pd.DataFrame({"y": sample}), pd.DataFrame({"y": [0.0]}), deterministic=True, alpha=0.01)
    student, band = stats.ttest_1samp(sample, 0), result.responses["y"].discrepancy
    assert result.p_value == pytest.approx(student.pvalue, abs=0.03)
    assert [*band.lower, *band.upper] == pytest.approx(list(student.confidence_interval(0.99)), abs=0.12)


def test_ranks_and_areas_by_hand():
    simulated = pd.DataFrame({"x": np.repeat([1.0, 2.0], 39), "y": np.tile(np.arange(1.0, 40), 2)})
    observed = pd.DataFrame({"x": [1.0, 2.0], "y": [9.5, 50.0]})
    detail = judge(observed, simulated).responses["y"]
    assert detail.observations.rank == pytest.approx([9.5 / 40, 39.5 / 40])
    areas = [stats.wasserstein_distance([value], np.arange(1, 40)) for value in observed.y]
    assert detail.area_metric == pytest.approx(np.mean(areas))
    uniform = np.linspace(0, 1, 20001)
    assert detail.rank_area == pytest.approx(
        stats.wasserstein_distance(detail.observations.rank, uniform), abs=1e-4
    )


def test_the_augmented_test_interpolates_linearly_in_one_factor():
    design, observed = table(np.linspace(0, 10, 96), seed=4), table(X)
    detail = judge(observed, design_runs=design).responses["y"]
    expected = stats.ks_2samp(np.interp(design.x, X, observed.y), design.y)
    assert detail.augmented_ks.statistic == pytest.approx(expected.statistic)
    assert detail.raw_ks.p_value == pytest.approx(stats.ks_2samp(observed.y, design.y).pvalue)


def test_a_wrong_spread_is_named_and_does_not_fail_a_tolerance():
    result = judge(table(X, sd=3))
    assert result.verdict == "invalid"
    assert "scatter" in result.reason
    assert 2 < result.responses["y"].spread_ratio < 4
    within = judge(table(X, sd=3), tolerance=15)
    assert within.verdict == "valid"
    assert "The mean agrees but the spread does not" in within.warnings[0]
    assert judge(table(X, sd=3), tolerance=0.5).verdict == "inconclusive"
    assert judge(table(X, sd=3), noise_sd=np.sqrt(8)).verdict == "not-rejected"


def test_one_site_far_off_is_neither_passed_nor_smoothed_away():
    assert judge(table(X, shift=60 * (X[7] == X))).verdict == "inconclusive"
    confirmed = np.r_[X, X[7], X[7]]
    assert judge(table(confirmed, shift=60 * (X[7] == confirmed))).verdict == "invalid"
    x = np.linspace(0, 10, 100)
    result = judge(table(x, shift=10 * (x == x[40])), table(x, sd=0), tolerance=5)
    assert result.verdict == "inconclusive"
    assert "row 40" in result.reason
    assert set(result.next_sites.x) == {x[40]}


def test_a_gap_beyond_the_tolerance_at_one_of_a_few_sites_is_measured_again():
    observed = table(X, seed=2)
    observed.loc[7, "y"] = 30 + 4 * X[7] + 3.7
    result = judge(observed, table(X, sd=0), tolerance=3.5)
    assert result.verdict == "inconclusive"
    assert "the mean gap at x = 3.684 is 3.7" in result.reason
    assert result.next_sites.x.tolist() == [X[7], X[7]]
    repeated = pd.concat([observed, table(result.next_sites.x.to_numpy(), seed=3)], ignore_index=True)
    assert judge(repeated, table(X, sd=0), tolerance=3.5).verdict == "valid"


def test_two_neighbours_far_off_are_no_heavy_tail():
    x = np.linspace(0, 10, 100)
    observed = table(x)
    observed.loc[[40, 41], "y"] = 30 + 4 * x[[40, 41]] + 4.2
    assert judge(observed, table(x, sd=0), tolerance=4).verdict == "inconclusive"
    apart = table(x)
    apart.loc[[20, 70], "y"] = 30 + 4 * x[[20, 70]] + 4.2
    assert judge(apart, table(x, sd=0), tolerance=4).verdict == "valid"


def test_valid_states_the_narrowest_fault_that_it_rules_out():
    def narrowest(observed):
        result = judge(observed, table(X, sd=0), tolerance=2.4, noise_sd=1, deterministic=True)
        assert result.responses["y"].narrowest_fault.description in result.summary()
        return result.responses["y"].narrowest_fault

    once = table(X, sd=0).assign(y=lambda rows: rows.y + 0.9 * (-1) ** np.arange(20) + X / 1000)
    assert narrowest(once).sites == 2
    assert narrowest(once).single_site == pytest.approx((0.91 + stats.norm.ppf(0.95)) / 2.4, rel=0.05)
    assert narrowest(table(np.repeat(X, 8))).sites == 1


def test_the_band_goes_on_narrowing_when_sites_are_pooled():
    def width(count):
        x = np.linspace(0, 10, count)
        band = judge(table(x), table(x, sd=0), deterministic=True).responses["y"].discrepancy
        return np.mean(np.subtract(band.upper, band.lower))

    assert width(1000) < 0.7 * width(250)


@given(seed=st.integers(0, 999), name=st.sampled_from(["single runs", "deterministic"]))
def test_a_wider_tolerance_never_takes_valid_away(seed, name):
    observed = table(X, seed=seed + 2)
    valid = [judge(observed, SIMULATORS[name], tolerance=t).verdict == "valid" for t in (2, 3, 4.5)]
    assert valid == sorted(valid)


def test_stated_noise_lets_one_observation_decide():
    one, model = pd.DataFrame({"y": [10.5]}), pd.DataFrame({"y": [10.0]})
    assert judge(one, model, noise_sd=0.05).verdict == "invalid"
    assert judge(one, model, noise_sd="5%").verdict == "not-rejected"
    assert judge(one, model, noise_sd=0.05, tolerance=1).verdict == "valid"
    assert judge(one, model, tolerance=1).verdict == "inconclusive"


def test_understated_noise_is_not_held_against_the_model():
    result = judge(table(np.repeat(X, 3)), table(X, sd=0), noise_sd=0.1, deterministic=True)
    assert result.verdict == "not-rejected"
    assert "more than the stated noise" in result.warnings[0]


def test_rounding_is_an_exact_match():
    model = pd.DataFrame({"x": X, "y": np.exp(X / 3)})
    for observed in (model.assign(y=model.y * (1 + 1e-13)), model.round(4)):
        result = judge(observed, model, tolerance=0.01)
        assert (result.verdict, result.p_value) == ("valid", 1)
        assert set(result.responses["y"].observations.runs) == {1}
    assert judge(model.assign(y=model.y + 1e-6), model).verdict == "invalid"
    with pytest.raises(InputError, match="hold the same data"):
        judge(model.sample(frac=1, random_state=0), model)


def test_short_simulated_values_do_not_excuse_a_difference():
    model = pd.DataFrame({"x": X, "y": np.arange(20) / 2})
    assert judge(model.assign(y=model.y + 0.04), model).verdict == "invalid"


def test_the_likeliest_outcome_of_a_rare_event_is_never_rejected():
    runs = REPLICATED.assign(y=np.random.default_rng(0).poisson(0.02, len(REPLICATED)))
    assert min(judge(pd.DataFrame({"x": X, "y": 0}), runs, seed=seed).p_value for seed in range(10)) > 0.5


def test_common_seeds_are_not_taken_for_a_bias():
    x, noise = np.linspace(0, 10, 200), np.random.default_rng(0).normal(size=39)
    noise += 0.25 - noise.mean()  # 1.6 standard errors: ordinary for 39 runs, but shared by all sites.
    runs = table(np.repeat(x, 39), shift=np.tile(noise, 200), sd=0).assign(seed=np.tile(np.arange(39), 200))
    result = judge(table(x), runs.sample(frac=1, random_state=0))
    assert result.verdict == "not-rejected"
    assert "common seeds" in result.warnings[-1]


def test_the_worst_region_and_its_drivers():
    rng = np.random.default_rng(0)
    model = pd.DataFrame(rng.random((120, 3)), columns=["a", "b", "c"]).assign(y=0.0)
    model["steel"] = rng.choice(["mild", "hard"], 120)
    observed = model.assign(y=rng.normal(size=120) + 8 * ((model.b > 0.6) & (model.steel == "mild")))
    result = judge(observed, model, tolerance=3, units={"y": "mm"})
    region = result.responses["y"].worst_region
    assert result.verdict == "invalid"
    assert set(region.drivers) == {"b", "steel"}
    assert region.bounds == {"steel": ["mild"], "b": pytest.approx([0.6, 1], abs=0.06)}
    assert region.size == pytest.approx(8, abs=1)
    assert "below the system" in result.reason
    assert "3 mm" in result.reason


def test_pooling_many_sites_does_not_average_a_fault_away():
    rng = np.random.default_rng(0)
    model = pd.DataFrame(rng.random((3000, 10)), columns=list("abcdefghij")).assign(y=0.0)
    noise, corner = rng.normal(size=3000), (model.j > 0.67) & (model.i < 0.33)
    verdicts = [
        judge(model.assign(y=noise + gap * corner), model, tolerance=2).verdict for gap in (0, 2.4, 8)
    ]
    assert verdicts == ["valid", "inconclusive", "invalid"]


def test_a_field_against_scattered_measurements():
    rng = np.random.default_rng(0)
    east, north = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 5000, 120)] * 2))
    grid = pd.DataFrame({"east": east + 5e5, "north": north + 4e6})
    sites = pd.DataFrame({"east": rng.uniform(0, 5000, 40) + 5e5, "north": rng.uniform(0, 5000, 40) + 4e6})
    field, truth = (t.assign(y=np.sin(t.east / 600) * np.cos(t.north / 900)) for t in (grid, sites))
    result = judge(truth.assign(y=truth.y + rng.normal(0, 0.05, 40)), field, tolerance=0.3)
    assert result.verdict == "valid"
    expected = truth.sort_values("east").y.to_numpy()
    assert result.responses["y"].observations.simulated_mean == pytest.approx(expected, abs=2e-3)


def test_next_sites_go_where_the_doubt_is_and_settle_it():
    x, model = np.r_[np.linspace(0, 5, 30), 10.0], table(np.linspace(0, 10, 41), sd=0)

    def after(more):
        observed = pd.concat([table(x), table(more, sd=0.5)])
        return judge(observed, model, tolerance=1.6, noise_sd=1, deterministic=True)

    first = after(x[:0])
    planned = first.next_sites.x.to_numpy()
    assert first.verdict == "inconclusive"
    assert first.next_sites.y.isna().all()
    assert np.median(planned) > 7
    assert after(planned).verdict == "valid"
    assert after(x[: len(planned)]).verdict == "inconclusive"


def test_a_rare_large_cost_is_not_a_gross_error():
    rng = np.random.default_rng(0)
    runs = REPLICATED.assign(y=rng.exponential(500, 780) * (rng.random(780) < 0.02))
    quiet = runs.groupby("x").y.max().idxmin()
    assert judge(pd.DataFrame({"x": X, "y": 900.5 * np.isclose(X, quiet)}), runs).p_value > 0.03


def test_percent_tolerances_at_and_near_zero():
    model = pd.DataFrame({"x": X, "y": 3 * X})
    noise = np.random.default_rng(0).normal(size=20)
    assert judge(model.assign(y=model.y * (1 + 0.004 * noise)), model, tolerance="5%").verdict == "valid"
    crossing = model.assign(y=model.y - 14.3)
    result = judge(crossing.assign(y=crossing.y + 0.05 * noise), crossing, tolerance="5%")
    assert result.verdict == "inconclusive"
    assert "near zero" in result.warnings[-1]


def test_several_responses_share_the_level_and_may_have_gaps():
    observed = table(X).assign(z=table(X, shift=9, seed=5).y.where(X > 2), w=np.nan)
    simulated = REPLICATED.assign(z=REPLICATED.y, w=1.0)
    result = validate(observed, simulated, ["x"], ["y", "z", "w"], {"y": 6})
    assert {name: each.verdict for name, each in result.responses.items()} == {"y": "valid", "z": "invalid"}
    assert result.reason.startswith("For z, ")
    assert result.p_value == pytest.approx(2 * validate(observed, simulated, ["x"], "z").p_value)
    assert "4 of 20 observed rows with no value for 'z'" in result.warnings[0]
    assert any("'w' has no observations" in note for note in result.warnings)


def test_failed_runs_are_left_out_and_counted():
    failed = pd.DataFrame({"x": X, "y": 1e9, "status": ["timeout", "FAILED", " Failed", "timed out"] * 5})
    result = judge(table(X), pd.concat([REPLICATED.assign(status="ok"), failed]))
    assert result.p_value == judge(table(X)).p_value
    assert "20 of 800 simulated rows, which are failed runs" in result.warnings[0]


def test_an_observation_outside_the_range_is_warned_of():
    result = judge(table(X), space=FactorSpace((Factor("x", 0, 9),)))
    assert "2 of 20 observations lie outside the range of 'x' (0 to 9)" in result.warnings[0]


@given(st.integers(0, 999), st.sampled_from([1e-9, 1.0, 1e9]), st.sampled_from(["replicated", "single runs"]))
def test_units_and_the_order_of_rows_do_not_matter(seed, scale, name):
    observed, simulated = table(X, shift=0.4, seed=seed), SIMULATORS[name]
    plain = judge(observed, simulated, tolerance=3)
    scaled = judge(
        *(t.sample(frac=1, random_state=seed).assign(y=lambda t: t.y * scale) for t in (observed, simulated)),
        tolerance=3 * scale,
    )
    assert (scaled.verdict, scaled.p_value) == (plain.verdict, pytest.approx(plain.p_value))
    upper = np.array(scaled.responses["y"].discrepancy.upper) / scale
    assert upper == pytest.approx(plain.responses["y"].discrepancy.upper, rel=0.1)


def test_the_order_of_the_factors_does_not_matter():
    model = table(X, sd=0).assign(load=np.random.default_rng(0).random(20))
    observed = model.assign(y=table(X).y)
    one, other = (validate(observed, model, names, "y", 9) for names in (["x", "load"], ["load", "x"]))
    assert (one.reason, one.p_value) == (other.reason, other.p_value)


@pytest.mark.parametrize("value", [0, -1, "2 percent", "nan", "inf%", True, [1], {"y": "x"}])
def test_bad_tolerances(value):
    with pytest.raises(InputError, match="tolerance"):
        parse_tolerance(value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"response": "Y"}, "no column 'Y'. Did you mean 'y'"),
        ({"factors": ["x", "y"]}, "named twice"),
        ({"tolerance": {"z": 1}}, "'z', which is not a response"),
        ({"alpha": 5}, "alpha is 5"),
        ({"seed": -1}, "seed is -1"),
        ({"observed": table(X).assign(y=np.where(X == 10, np.inf, 1))}, r"'inf' for 'y' \(row 19\)"),
        ({"observed": table(X).assign(x=[*X[:-1], "ten"])}, r"'ten' for 'x' \(row 19\)"),
        ({"observed": table(X).assign(y=np.nan)}, "nothing to compare"),
        ({"simulated": REPLICATED[:0]}, "no successful run"),
        ({"simulated": REPLICATED[:39]}, "every run has the same 'x'"),
        (
            {"observed": table(X).assign(x="Mild"), "simulated": table(X).assign(x="mild")},
            "Did you mean 'mild'",
        ),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        validate(
            **{"observed": table(X), "simulated": REPLICATED, "factors": ["x"], "response": "y", **change}
        )


@pytest.mark.parametrize("column", ["realisation", "run"])
def test_an_observed_history_is_one_more_realisation(column):
    def verdict(seed, bias):
        paths = np.random.default_rng(seed).normal(size=(60, 20)).cumsum(axis=1)
        runs = pd.DataFrame({"x": np.tile(X, 59), "y": paths[1:].ravel(), column: np.arange(59).repeat(20)})
        return judge(pd.DataFrame({"x": X, "y": paths[0] + bias}), runs).verdict

    assert [verdict(seed, 0) for seed in range(40)].count("invalid") <= 5
    assert verdict(0, 15) == "invalid"

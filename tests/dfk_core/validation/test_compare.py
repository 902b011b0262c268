import json

import numpy as np
import pandas as pd
import pytest

from dfk_core import SFFLHD, InputError
from dfk_core.validation import compare
from dfk_core.validation.versions.failures import judge_failures
from flows.config.campaign_file import load_campaign
from simulators.models.availability import simulate

X = np.linspace(0, 10, 60)


def runs(x=X, shift=0.0, sd=1.0, seed=0):
    return pd.DataFrame(
        {"x": x, "y": 30 + 4 * x + shift + sd * np.random.default_rng(seed).normal(size=len(x))}
    )


def check(baseline, current, **options):
    result = compare(baseline, current, ["x"], "y", **options)
    json.dumps(result.to_dict(), allow_nan=False)
    return result


def test_rounding_and_reordered_draws_are_no_change():
    assert check(runs(), runs().assign(y=runs().y * (1 + 1e-13)), deterministic=True).p_value == 1
    result = check(runs(), runs(seed=1))
    assert result.verdict == "unchanged"
    assert "60 of 60 runs differ" in result.reason


def test_any_change_in_a_deterministic_model_counts_unless_within_tolerance():
    baseline, current = runs(sd=0), runs(sd=0, shift=-0.01 * (X == 10))
    result = check(baseline, current, deterministic=True)
    assert result.verdict == "changed"
    assert result.responses["y"].region.at == {"x": 10}
    assert "lower than the baseline by about 0.01" in result.reason
    assert check(baseline, current, deterministic=True, tolerance=0.02).verdict == "unchanged"
    assert check(baseline, current, deterministic=True, tolerance="0.01%").verdict == "changed"


def test_a_noisy_change_against_a_tolerance():
    current = runs(shift=4 * (X > 6), seed=1)
    results = [check(runs(), current, tolerance=tolerance) for tolerance in (None, 1, 4.5, 12)]
    assert [result.verdict for result in results] == ["changed", "changed", "inconclusive", "unchanged"]
    region = results[0].responses["y"].region
    assert region.bounds["x"] == pytest.approx([6, 10], abs=0.4)
    assert region.size == pytest.approx((current.y - runs().y)[X > 6].mean(), abs=0.4)


def test_a_large_change_at_two_runs():
    assert check(runs(), runs(shift=200 * (X > 9.7))).verdict == "changed"


@pytest.mark.parametrize("x", [X, np.repeat(X[::10], 10)])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_change_of_spread(x, seed):
    result = check(runs(x), runs(x, sd=3, seed=seed))
    assert result.verdict == "changed"
    assert "scatters" in result.reason
    assert 2 < result.responses["y"].spread_ratio < 4


def test_rows_that_share_a_seed_are_not_independent_evidence():
    old, new = np.random.default_rng(0).normal(size=(2, 10))
    new += 0.5 - (new - old).mean()
    x, seeds = np.repeat(X, 10), np.tile(np.arange(10), 60)
    baseline, current = (runs(x, shift=noise[seeds], sd=0).assign(seed=seeds) for noise in (old, new))
    assert check(baseline, current).verdict == "unchanged"


def test_too_few_noisy_runs_are_not_a_pass():
    assert check(runs(X[:4]), runs(X[:4], shift=2), deterministic=False).verdict == "inconclusive"


def test_tables_that_are_not_the_same_runs():
    with pytest.raises(InputError, match="60 rows and the current table 59"):
        check(runs(), runs()[1:])
    with pytest.raises(InputError, match="In row 0, 'x'"):
        check(runs(), runs()[::-1])


def test_slower_repairs_in_the_availability_model(root):
    space = load_campaign(root / "data" / "availability" / "campaign.yaml").space
    design = SFFLHD(len(space), 8, seed=0)
    points = space.decode(np.vstack([design.next_batch() for _ in range(6)]))

    def run(first_seed, **constants):
        rows = enumerate(points.to_dict("records"), first_seed)
        return points.join(pd.DataFrame([simulate(**row, seed=seed, **constants) for seed, row in rows]))

    baseline, responses = run(0), ["vehicles_available", "availability"]
    assert compare(baseline, run(100), space.names, responses, space=space).verdict == "unchanged"
    result = compare(baseline, run(0, repair_time_factor=1.5), space.names, responses, space=space)
    region = result.responses["availability"].region
    assert result.verdict == "changed"
    assert region.size < 0
    assert {"breakdown_rate", "repair_scale"} <= set(region.bounds)
    assert "breakdown_rate is at least" in result.summary()


@pytest.mark.parametrize("seed", range(1, 9))
def test_a_shift_that_noise_hides_is_no_pass(seed):
    x = np.linspace(0, 10, 40)
    result = check(runs(x), runs(x, shift=0.3, seed=seed), tolerance=0.1)
    assert result.verdict != "unchanged"


def test_unchanged_means_that_the_interval_is_inside_the_tolerance():
    detail = check(runs(), runs(seed=1), tolerance=2).responses["y"]
    assert detail.verdict == "unchanged"
    assert -2 < detail.interval[0] < 0 < detail.interval[1] < 2


def test_the_runs_that_it_asks_for_decide_at_least_half_the_time():
    first = check(runs(), runs(seed=1), tolerance=0.4)
    needed = first.responses["y"].runs_needed
    assert first.verdict == "inconclusive" and f"About {needed:,} runs" in first.reason
    x = np.linspace(0, 10, needed)
    verdicts = [check(runs(x, seed=2 * i), runs(x, seed=2 * i + 1), tolerance=0.4).verdict for i in range(4)]
    assert verdicts.count("unchanged") >= 2


def test_replications_remove_the_current_versions_share_of_the_noise():
    def width(current, baseline=0, **options):
        return np.ptp(check(runs(seed=baseline), current, tolerance=5, **options).responses["y"].interval)

    more = [runs(seed=seed) for seed in range(20, 50)]
    ratios = [
        width(runs(seed=i), 100 + i, replications=more) / width(runs(seed=i), 100 + i) for i in range(1, 7)
    ]
    assert np.median(ratios) == pytest.approx(0.5**0.5, abs=0.15)
    # Where shared seeds already cancel the noise, other seeds must not bring it back.
    nearly = runs().assign(y=runs().y + 0.01 * np.random.default_rng(9).normal(size=60))
    assert width(nearly, replications=more) < 1.5 * width(nearly)


@pytest.mark.parametrize(
    ("crashed", "mended", "timed_out", "finding"),
    [
        (1, 0, 0, "changed"),
        (6, 1, 0, "unchanged"),  # McNemar's exact p is 8/128.
        (7, 1, 0, "changed"),  # It is 9/256.
        (0, 0, 2, "inconclusive"),
        (0, 3, 0, "unchanged"),
    ],
)
def test_only_an_excess_of_new_failures_is_a_change(crashed, mended, timed_out, finding):
    before = ["ok"] * (crashed + timed_out) + ["failed"] * mended + ["ok"]
    now = ["failed"] * crashed + ["timeout"] * timed_out + ["ok"] * (mended + 1)
    assert judge_failures(before, now, 0.05) == finding

import numpy as np
import pytest
from scipy.signal import lfilter

from dfk_core.errors import InputError
from dfk_core.validation.criteria import (
    criteria_reason,
    criteria_verdict,
    criteria_warnings,
    judge_criteria,
    parse_criteria,
)

# NSE 0.966, NMBE -4.01%, CV(RMSE) 7.38%, peak error 3.125%, bias factor 1.035.
OBSERVED = np.array([10, 12, 15, 20, 26, 30, 32, 31, 25, 19, 14, 11.0])
SIMULATED = np.array([11, 12, 14, 22, 27, 33, 33, 30, 27, 20, 13, 12.0])


def judged(rules, observed=OBSERVED, simulated=SIMULATED, **keywords):
    return judge_criteria(parse_criteria(rules, ["y"])["y"], observed, simulated, **keywords)


@pytest.mark.parametrize(
    ("rule", "verdict"),
    [
        ("nse >= 0.5", "valid"),
        ("NSE\u22650.97", "invalid"),
        ("0.97 <= nse", "invalid"),
        ("peak_error <= 10%", "valid"),
        ("peak error <= 0.03", "invalid"),
        ("peak_error <= 3.125%", "valid"),
        ("peak_error < 3.125%", "invalid"),
        ("peak_error >= 0", "valid"),
        ("nmbe <= 4%", "invalid"),
        ("|nmbe| <= 4.1 %", "valid"),
        ("abs(NMBE) < 4%", "invalid"),
        ("-5% <= nmbe <= 1%", "valid"),
        ("CV(RMSE) < 7%", "invalid"),
        ("1.03 >= bias_factor >= 0.9", "invalid"),
        ("ASHRAE 14 monthly", "valid"),
        (["nse >= 0.5", "rmse <= 1"], "invalid"),
    ],
)
def test_the_verdict_follows_the_value(rule, verdict):
    assert criteria_verdict(judged(rule)) == verdict


def test_ashrae_limits_differ_by_interval():
    assert criteria_verdict(judged("ashrae14_monthly", simulated=1.07 * OBSERVED)) == "invalid"
    assert criteria_verdict(judged("ashrae14_hourly", simulated=1.07 * OBSERVED)) == "valid"


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("nse", "Cannot read"),
        ("nse = 0.5", "Cannot read"),
        ("nsee >= 0.5", "Did you mean 'nse'"),
        ("nse >= 0,5", "not a number"),
        ("nse <= 0.5", "perfect model would fail"),
        ("nse >= 50", "perfect model would fail"),
        ("nmbe <= 5", "would mean 500%"),
        ("rmse <= 5%", "limit cv_rmse"),
        ("1.1 <= bias_factor <= 0.9", "No value"),
        ("|nse| >= 0.5", "takes a size"),
        ("z: nse >= 0.5", "not a response"),
        ([0.5], "not text"),
        ("tube >= 95%", "needs a curve"),
    ],
)
def test_a_bad_criterion_is_refused(rule, message):
    with pytest.raises(InputError, match=message):
        judged(rule)


def test_criteria_for_one_response():
    parsed = parse_criteria(["nse >= 0.5", "b: rmse <= 2"], ["a", "b"])
    assert {name: [c.metric for c in found] for name, found in parsed.items()} == {
        "a": ["nse"],
        "b": ["nse", "rmse"],
    }
    assert parse_criteria({"b": "rmse <= 2"}, ["a", "b"]) == {"a": [], "b": parsed["b"][1:]}


def test_the_sentences():
    close = judged("nse >= 0.9659")
    assert criteria_reason(close) == "The model fails nse >= 0.9659 (the NSE is 0.9658)."
    assert "crosses the limit" in criteria_warnings(close)[0]
    assert criteria_warnings(judged("nse >= 0.5")) == []
    undefined = judged("nse >= 0.5", observed=np.ones(12))
    assert criteria_verdict(undefined) == "inconclusive"
    assert "undefined" in criteria_reason(undefined)
    assert "too few" in criteria_warnings(judged("rmse <= 2", [1], [2]))[0]
    assert criteria_verdict(judged("tube >= 95%", values={"tube": 0.9})) == "invalid"


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_intervals_cover_under_correlated_errors(correlation):
    rng = np.random.default_rng(0)
    model = 20 + 5 * np.sin(np.arange(600) / 3)
    covered = []
    for _ in range(200):
        noise = lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], rng.normal(size=700))[100:]
        results = judged(["rmse <= 9", "nmbe <= 9%"], model + noise, model, ordered=True)
        covered.append([r.lower <= truth <= r.upper for r, truth in zip(results, (1, 0), strict=True)])
    assert ((np.mean(covered, axis=0) >= 0.9) & (np.mean(covered, axis=0) < 0.99)).all()


def test_rows_that_share_an_error_widen_the_interval():
    rng = np.random.default_rng(1)
    specimen = np.repeat(np.arange(6), 5)
    observed = 20 + rng.normal(size=6)[specimen]
    (apart,) = judged("nmbe <= 9%", observed, np.full(30, 20))
    (grouped,) = judged("nmbe <= 9%", observed, np.full(30, 20), groups=specimen)
    assert grouped.upper - grouped.lower > 2.5 * (apart.upper - apart.lower)

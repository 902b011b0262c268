from math import nan

import pytest

from dfk_core.errors import InputError
from dfk_core.stopping import StoppingRules, improvement

# Table 3 of Duan et al. prints only the two minima at each batch. These histories have those minima;
# 9 stands for a batch that never is one. The first test holds them to the table.
RIMSE = [18.355, 5.118, 9, 2.567, 9, 2.319, 9, 9, 9, 9, 2.122, 9, 9, 1.973, 9, 9, 1.912, 9, 9]
CV = [22.365, 9.678, 8.111, 7.552, 5.530, 3.787, 9, 3.756, 9, 3.214, 2.911, 9, 9, 9, 9, 3.287]


def first_stop(rules, rimse, cv, batch_size=8, **more):
    for batch in range(1, len(rimse["y"]) + 1):
        histories = [{name: errors[:batch] for name, errors in h.items()} for h in (rimse, cv)]
        if stop := rules.check(*histories, runs=batch * batch_size, **more):
            return batch, stop.rule
    return None


def test_improvements_are_those_of_table_3():
    printed = [87, 55, 55, 10, 10, 9, 9, 9, 15, 15, 7, 10, 10, 3]
    assert [improvement(RIMSE[:b]) for b in range(6, 20)] == pytest.approx(printed, abs=0.51)
    printed = [83, 61, 54, 50, 42, 23, 23, 23, 23, 9, 0]
    assert [improvement(CV[:b]) for b in range(6, 17)] == pytest.approx(printed, abs=0.51)


@pytest.mark.parametrize(
    ("rule", "percent", "batch"),
    [
        ("rimse_improvement", 7.5, 16),
        ("rimse_improvement", 5, 19),
        ("cv_improvement", 7.5, 16),
        ("cv_improvement", 5, 16),
    ],
)
def test_stops_of_table_3(rule, percent, batch):
    assert first_stop(StoppingRules(**{rule: percent}), {"y": RIMSE}, {"y": CV}) == (batch, rule)


def test_a_plateau_needs_six_fits_of_every_response():
    rules = StoppingRules(rimse_improvement=5)
    assert first_stop(rules, {"y": [1] * 9, "z": [nan, nan, *[0] * 7]}, {}) == (8, "rimse_improvement")
    assert first_stop(rules, {"y": [1] * 9, "z": [0.5**i for i in range(9)]}, {}) is None
    assert rules.check({}, {}, runs=80) is None


@pytest.mark.parametrize("target", [0.5, "5%", {"y": "5 %"}, {"y": 0.5}])
def test_a_target_must_hold_twice_running(target):
    errors = {"y": [3, 2, 0.4, 0.6, 0.45, 0.3, 0.2]}
    stop = first_stop(StoppingRules(target_error=target), errors, errors, spread={"y": 10})
    assert stop == (6, "target_error")


def test_a_lucky_early_fit_meets_no_target():
    rules = StoppingRules(target_error=1)
    lucky = {"y": [0.0] * 12 + [5.0] * 20}
    assert first_stop(rules, lucky, lucky, batch_size=1) is None
    assert first_stop(rules, {"y": [0.1] * 9}, {"y": [4.0] * 9}) is None
    assert first_stop(rules, {"y": [0.1] * 9}, {"y": [nan] * 9}) is None


def test_the_simulators_noise_does_not_count_against_a_target():
    stop = first_stop(StoppingRules(target_error=1), {"y": [0.5] * 9}, {"y": [4.05] * 9}, noise={"y": 4})
    assert stop == (3, "target_error")


def test_budgets():
    rules = StoppingRules(max_runs=16, max_cost=1, max_seconds=60)
    assert rules.check({}, {}, runs=15, cost=0.99, seconds=59) is None
    assert rules.check({}, {}, runs=16).reason == "The budget of 16 runs is spent."
    assert rules.check({}, {}, runs=1, cost=0.7 + 0.1 + 0.1 + 0.1).rule == "max_cost"
    assert rules.check({}, {}, runs=1, seconds=60).rule == "max_seconds"
    assert StoppingRules().check({"y": [1] * 9}, {"y": [1] * 9}, runs=10**6, cost=1e9, seconds=1e9) is None


@pytest.mark.parametrize(
    "rules",
    [{"max_runs": 0}, {"cv_improvement": nan}, {"target_error": "small"}, {"target_error": {"y": "-1%"}}],
)
def test_senseless_rules_are_refused(rules):
    with pytest.raises(InputError, match=next(iter(rules))):
        StoppingRules(**rules)

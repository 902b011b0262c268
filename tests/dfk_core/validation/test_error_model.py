"""Each part of the error model by itself, against textbook values or simulation."""

import numpy as np
import pytest
from scipy import stats

from dfk_core import InputError
from dfk_core.amounts import Amount
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.groups import Groups
from dfk_core.validation.decision import decide, worst
from dfk_core.validation.differences import Differences
from dfk_core.validation.errors import censored, discrete, noise, rounding, sequential
from dfk_core.validation.errors.groups import Intercepts, Units
from dfk_core.validation.errors.model import ErrorModel
from dfk_core.validation.errors.settings import setting_effects
from dfk_core.validation.readings import Readings
from dfk_core.validation.runs import Runs
from dfk_core.validation.sites import Sites


def sites(x):
    return Sites(FactorSpace((Factor("x", 0, 10),)), {"x": np.asarray(x, dtype=float)}, len(x))


def readings(values, sides=None):
    values, count = np.asarray(values, dtype=float), len(values)
    sides = np.zeros(count) if sides is None else sides
    return Readings(sites(np.linspace(0, 10, count)), values, sides, None, np.arange(count))


@pytest.mark.parametrize(
    ("band", "criteria_met", "rejected", "in_doubt", "verdict"),
    [
        (None, None, False, False, "not-rejected"),
        (None, None, True, True, "invalid"),
        (None, None, False, True, "inconclusive"),
        (None, True, True, False, "valid"),
        ("inside", None, True, False, "valid"),
        ("inside", None, False, True, "inconclusive"),
        ("inside", False, False, False, "invalid"),
        ("across", True, True, False, "inconclusive"),
        ("outside", True, False, True, "invalid"),
    ],
)
def test_the_decision_rule(band, criteria_met, rejected, in_doubt, verdict):
    assert decide(band=band, criteria_met=criteria_met, rejected=rejected, in_doubt=in_doubt) == verdict


def test_one_response_that_is_only_not_rejected_keeps_all_from_being_valid():
    assert worst(["valid", "not-rejected"]) == "not-rejected"
    assert worst(["inconclusive", "invalid", "valid"]) == "invalid"


def test_the_covariance_by_hand():
    model = ErrorModel(noise_sd=Amount(1), systematic_sd=Amount(10, percent=True), numerical_sd=Amount(2))
    level, groups = np.array([10.0, -20.0, 30.0]), np.array([0, 0, 1])
    found = model.covariance(level, groups=groups, group_variance=5).dense()
    assert found == pytest.approx(np.array([[11, 7, 7], [7, 14, -2], [7, -2, 19]]))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"fitted": -1}, "number of parameters"),
        ({"fitted": True}, "number of parameters"),
        ({"group": "y"}, "specimens or days"),
        ({"setting_sd": {"z": 1}}, "not a factor"),
        ({"setting_sd": 0.1}, "by factor"),
        ({"systematic_sd": -1}, "systematic sd"),
    ],
)
def test_a_declaration_that_makes_no_sense_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        ErrorModel.by_response(["y"], ["x"], **keywords)


def test_readings_of_one_specimen_at_one_site_count_as_one():
    units = Units.of(np.array([1.0, 3, 10, 20, 30]), np.array([0, 0, 1, 1, 1]), np.array([7, 7, 8, 8, 9]))
    assert (units.values.tolist(), units.rows.tolist()) == ([2, 15, 30], [2, 2, 1])
    assert (units.group_count, units.crossed) == (3, False)


def test_the_variance_of_groups_that_span_sites():
    rng = np.random.default_rng(0)
    site_of, group_of = np.tile(np.arange(4), 500), np.repeat(np.arange(500), 4)
    units = Units.of(rng.normal(0, 2, 500)[group_of] + rng.normal(size=2000), site_of, group_of)
    intercepts = Intercepts(units, np.zeros(4), np.ones(4))
    within = intercepts.removed()
    assert within.squares.sum() / within.dof.sum() == pytest.approx(1, rel=0.1)
    assert intercepts.columns(np.ones(4), 0.05).power(2).sum(axis=1) == pytest.approx(4 / 500, rel=0.15)


def test_a_settings_error_is_carried_by_the_slope():
    x = np.linspace(0, 10, 21)
    effects = setting_effects(sites([2, 5, 10]), Runs(sites(x), x**2), {"x": Amount(2, percent=True)})
    assert effects[:, 0] == pytest.approx([0.04 * 4, 0.1 * 10, 0.2 * 19.6], rel=0.01)
    with pytest.raises(InputError, match="both sides"):
        setting_effects(sites([2]), Runs(sites([2]), np.ones(1)), {"x": Amount(0.1)})


@pytest.mark.parametrize(("events", "trials"), [(0, 30), (3, 20), (20, 20)])
def test_the_interval_for_a_proportion_is_clopper_and_pearsons(events, trials):
    found = discrete.exact_interval("binary", np.array(events / trials), np.array(trials), 0.05)
    assert found == pytest.approx(tuple(stats.binomtest(events, trials).proportion_ci(0.95)), abs=1e-8)


def test_the_interval_for_a_count_is_garwoods():
    low, high = discrete.exact_interval("count", np.array([0.0, 0.5]), np.array([10, 10]), 0.05)
    assert [*(10 * low), *(10 * high)] == pytest.approx([0, 1.623, 3.689, 11.668], abs=1e-3)


@pytest.mark.parametrize(
    ("values", "simulated", "kind"),
    [([0, 1, 0], 0.3, "binary"), ([0, 2, 0], 0.3, "count"), ([5, 7, 4], 5, None), ([0, 0.5, 1], 0.3, None)],
)
def test_events_are_told_from_measurements(values, simulated, kind):
    assert discrete.kind_of(readings(values), np.array([simulated]), ErrorModel()) == kind


def test_counts_that_come_in_clusters_are_overdispersed():
    rng, window = np.random.default_rng(0), np.zeros(4000, dtype=int)
    assert discrete.dispersion("count", rng.poisson(0.5, 4000), window) == pytest.approx(1, abs=0.08)
    assert discrete.dispersion("count", 3 * rng.poisson(0.2, 4000), window) == pytest.approx(3, abs=0.25)


def test_non_detects_are_imputed_from_the_truncated_normal():
    values = np.random.default_rng(0).normal(5, 1, 2000)
    hidden = values < 5
    recorded = readings(np.maximum(values, 5), sides=-1.0 * hidden)
    data = Differences(recorded, Runs(recorded.rows, np.full(2000, 5.0)), ErrorModel(), True)
    assert stats.kstest(data.observed[hidden], stats.truncnorm(-np.inf, 0, loc=5).cdf).statistic < 0.03
    assert not data.gaps[hidden].any()


def test_a_pile_is_a_limit_only_where_the_model_is_beyond_it():
    piled = readings([0.9, 0.6, 0.35, 0.2, 0.1, 0.1, 0.1])
    under = np.array([0.9, 0.6, 0.35, 0.2, 0.08, 0.05, 0.02])
    assert censored.piled_at_limit(piled, under).sides.tolist() == [0, 0, 0, 0, -1, -1, -1]
    assert censored.piled_at_limit(piled, under + 0.1) is piled


def test_a_non_detect_of_a_positive_response_ends_at_zero():
    recorded = readings([0.1, 2, 50], sides=np.array([-1.0, 0, 1]))
    least, greatest = censored.extremes(recorded, np.array([0.5]))
    assert (least.tolist(), greatest.tolist()) == ([0, 2, 50], [0.1, 2, np.inf])
    assert censored.extremes(recorded, np.array([-0.5]))[0][0] == -np.inf


@pytest.mark.parametrize("step", [0.5, 0.25, 0.01, 20])
def test_the_gauges_step_is_found(step):
    level = step * np.random.default_rng(0).uniform(20, 60, 30)
    assert rounding.gauge_step(np.rint(level / step) * step, level) == pytest.approx(step)
    assert rounding.gauge_step(level, level + 0.1) == 0


def test_noise_scrambles_the_rounding_error():
    level, step = np.linspace(0, 10, 50), 0.5
    unscrambled = rounding.sawtooth(level, step, np.full(50, step**2 / 12))
    assert np.sum(unscrambled**2, axis=1) == pytest.approx(step**2 / 12)
    assert rounding.sawtooth(level, step, np.full(50, step**2)).shape == (50, 0)


@pytest.mark.parametrize("power", [0, 1])
def test_the_noise_is_found_from_steps_despite_a_trend(power):
    x = np.linspace(0, 10, 400)
    level = 10 + 9 * x
    sd = (level / 50) ** power
    values = 20 * np.sin(x / 3) + sd * np.random.default_rng(0).normal(size=400)
    no_repeats = Groups(np.ones(400), values, np.zeros(400))
    shapes = noise.variance_shapes(level, 0)
    found = noise.variance_from_steps(sites(x), shapes, values, np.ones(400), no_repeats)
    assert np.sqrt(found) == pytest.approx(sd, rel=0.25)


def test_a_mean_seldom_ever_crosses_the_sequential_boundary():
    counts = np.arange(1, 301)
    scores = np.abs(np.random.default_rng(0).normal(size=(3000, 300)).cumsum(axis=1)) / np.sqrt(counts)
    boundary = stats.norm.isf([sequential.level_of_one_look(0.05, count) / 2 for count in counts])
    assert 0.015 < np.mean(np.any(scores > boundary, axis=1)) <= 0.05
    assert sequential.always_valid_p(sequential.level_of_one_look(0.05, 17), 17) == pytest.approx(0.05)

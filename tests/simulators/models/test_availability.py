import math

import numpy as np
import pytest

from simulators.models.availability import simulate


def machine_repair_queue(machines, servers, failure_rate, repair_time):
    """The mean number working in the M/M/c//N queue, from its birth-and-death balance equations."""
    weights = [1.0]
    for down in range(machines):
        weights.append(weights[-1] * (machines - down) * failure_rate * repair_time / min(down + 1, servers))
    return machines - np.average(np.arange(machines + 1), weights=weights)


def assert_mean(expected, **settings):
    runs = [simulate(**settings, seed=seed)["vehicles_available"] for seed in range(12)]
    standard_error = np.std(runs, ddof=1) / math.sqrt(len(runs))
    assert standard_error < 0.01 * expected
    assert np.mean(runs) == pytest.approx(expected, abs=3.5 * standard_error)


@pytest.mark.parametrize(
    ("crew", "ratio", "rate", "days"), [(2, 10, 1 / 14, 0.5), (3, 5, 0.1, 2.0), (1, 6, 0.2, 1.0)]
)
def test_agrees_with_the_machine_repair_queue(crew, ratio, rate, days):
    assert_mean(
        machine_repair_queue(crew * ratio, crew, rate, days),
        personnel=crew,
        vehicles_per_person=ratio,
        breakdown_rate=rate,
        maintenance_cycle=math.inf,
        p_standard_repair=1,
        repair_scale=days,
        repair_shape=1,
        horizon=2000,
    )


def test_with_no_queue_it_agrees_with_renewal_theory():
    rate, cycle, repair = 0.1, 8, 1.5 * 0.5 * math.gamma(1 + 1 / 2)
    breaks = 1 - math.exp(-rate * cycle)
    up = breaks / rate
    down = breaks * repair * (0.8 + 0.2 * 4) + (1 - breaks) * (0.7 * 0.25 + 0.3 * 4 * repair)
    assert_mean(
        20 * up / (up + down),
        personnel=20,
        vehicles_per_person=1,
        breakdown_rate=rate,
        maintenance_cycle=cycle,
        p_standard_maintenance=0.7,
        repair_scale=0.5,
        repair_shape=2,
        repair_time_factor=1.5,
    )


def test_an_empty_fleet_is_refused():
    with pytest.raises(ValueError, match="above 0"):
        simulate(vehicles_per_person=0)

"""Discrepancies of shapes that had no part in developing the band, which was built on steps and slabs."""

from zlib import crc32

import error_rates_scenarios as scenarios
import numpy as np
from error_rates_laboratory import JUST_BEYOND, POWER_EVERY

from dfk_core.amounts import Amount

# Each takes a direction through the region, from 0 to 1, and two uniform numbers.
FAMILIES = {
    "ramp": lambda t, a, b: t - a,
    "bump": lambda t, a, b: np.exp(-0.5 * ((t - a) / (0.08 + 0.15 * b)) ** 2),
    "wave": lambda t, a, b: np.sin(2 * np.pi * ((0.7 + 1.8 * b) * t + a)),
    "runaway at an edge": lambda t, a, b: t ** (2 + 4 * b),
    "kink": lambda t, a, b: np.abs(t - a) - 0.3 * b,
    "saturation": lambda t, a, b: np.tanh((t - a) * (3 + 9 * b)),
}
# The setting, and the numbers of observations and factors.
DESIGNS = [
    ("deterministic, noise unknown", 20, 1),
    ("deterministic, noise stated", 20, 1),
    ("deterministic, noise from repeats", 40, 2),
    ("deterministic, noise unknown", 100, 1),
]


def shaped(family, sds, number):
    """A discrepancy whose largest size at the sites is just beyond a tolerance of `sds` noise sds.

    The designs take turns, in blocks of trials that share their sites.
    """
    name, observations, factors = DESIGNS[number // scenarios.TRIALS_A_LAYOUT % len(DESIGNS)]
    trial = scenarios.Trial(scenarios.SETTINGS[name], observations, factors, number)
    trial.rng = rng = np.random.default_rng([crc32(family.encode()), sds, number])
    direction, (a, b) = rng.dirichlet(np.ones(factors)), rng.random(2)
    at_sites = FAMILIES[family](trial.rows.unit @ direction, a, b)
    limit = Amount(sds * scenarios.SD)
    height = rng.choice([-1, 1]) * JUST_BEYOND * limit.value / np.abs(at_sites).max()
    observed, runs = trial.sample()
    analysis = trial.analyse(observed + height * at_sites, runs)
    truth = height * FAMILIES[family](analysis.points.unit @ direction, a, b)
    result = {
        "covered": bool(np.all((analysis.band.lower <= truth) & (truth <= analysis.band.upper))),
        "missed": scenarios.verdict(analysis, limit) == "valid",
    }
    if not number % POWER_EVERY:
        smaller = trial.analyse(observed + height * at_sites / 4, runs)
        result["valid"] = scenarios.verdict(smaller, limit) == "valid"
    return result

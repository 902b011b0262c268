"""Pass/fail outcomes and counts of rare events, whose noise follows from their mean.

Their scatter says little: thirty passes in thirty tests have none, yet allow a failure rate of 12%. So they
get exact intervals, Clopper and Pearson's (1934) for a proportion and Garwood's (1936) for a count.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy.special import betaincinv, gammaincinv

from dfk_core.kriging.kernels import Array
from dfk_core.validation.errors.model import ErrorModel
from dfk_core.validation.readings import Readings
from dfk_core.validation.sites import Index, Sites, split

Events = Literal["binary", "count"]

# Above this mean, counts show their own scatter, and cannot be told from readings in whole units.
_RARE = 1.0
# Neighbouring sites are pooled until they hold about this many observations.
_FEWEST_POOLED = 10


def kind_of(readings: Readings, simulated: Array, model: ErrorModel) -> Events | None:
    """What kind of events the observations are, if they are events at all."""
    values = readings.values
    if (model.noise_sd and model.noise_sd.value) or readings.sides.any():
        return None
    if np.any(values % 1) or values.min() < 0 or simulated.min() < 0:
        return None
    if values.max() <= 1 and simulated.max() <= 1:
        return "binary"
    return "count" if values.mean() <= _RARE else None


def variance(kind: Events, mean: Array) -> Array:
    """The variance of one outcome."""
    return np.maximum(mean * (1 - mean) if kind == "binary" else mean, 0.0)


def dispersion(kind: Events, values: Array, windows: Index) -> float:
    """How many times Poisson's variance the counts have within their windows, and at least 1."""
    sizes = np.bincount(windows)
    means = (np.bincount(windows, values) / np.maximum(sizes, 1))[windows]
    expected = np.sum(means * (1 - 1 / sizes[windows]))
    if kind == "binary" or not expected:
        return 1.0
    return max(1.0, float(np.sum((values - means) ** 2) / expected))


def exact_interval(kind: Events, mean: Array, trials: Array, alpha: float) -> tuple[Array, Array]:
    """The ends of the 1 - alpha interval for the true mean, given the `mean` of so many `trials`."""
    events = mean * trials
    some = np.maximum(events, 1e-9)
    if kind == "count":
        return gammaincinv(some, alpha / 2) / trials, gammaincinv(events + 1, 1 - alpha / 2) / trials
    others = np.maximum(trials - events, 1e-9)
    return betaincinv(some, others + 1, alpha / 2), betaincinv(events + 1, others, 1 - alpha / 2)


def windows(sites: Sites, counts: Array) -> Index:
    """For each site, the window of neighbouring sites with which its outcomes are pooled.

    The number of windows grows with the cube root of the observations, as a histogram's bins do.
    """
    if counts.min() >= _FEWEST_POOLED:
        return np.arange(len(sites))
    total = counts.sum()
    wanted = max(1, int(min(total / _FEWEST_POOLED, np.cbrt(total))))
    labels = np.empty(len(sites), dtype=np.intp)
    for label, members in enumerate(split(sites.points, -(-len(sites) // wanted))):
        labels[members] = label
    return labels

"""The exact test for pass/fail outcomes and rare counts, against a model that gives their mean."""

from __future__ import annotations

import numpy as np

from dfk_core.kriging.kernels import Array
from dfk_core.validation.errors.discrete import Events, variance
from dfk_core.validation.significance.statistics import Outcome, combine, location_statistics
from dfk_core.validation.sites import Sites


def event_test(
    sites: Sites,
    kind: Events,
    events: Array,
    trials: Array,
    mean: Array,
    dispersion: float,
    draws: int,
    rng: np.random.Generator,
) -> Outcome:
    """Compare each site's `events` in so many `trials` with draws at the model's `mean`.

    The draws are binomial, or for counts Poisson, or negative binomial if their `dispersion` is above 1.
    """
    shape, expected = (draws, len(sites)), trials * mean
    if kind == "binary":
        drawn = rng.binomial(trials.astype(int), mean, shape)
    elif dispersion > 1:
        drawn = rng.poisson(rng.gamma(expected / (dispersion - 1), dispersion - 1, shape))
    else:
        drawn = rng.poisson(expected, shape)
    residuals = drawn - expected
    residuals[0] = events - expected
    statistics = location_statistics(sites, residuals)
    # Pearson's statistic finds an outcome that the model holds to be all but impossible.
    statistics["spread"] = np.log1p(np.sum(residuals**2 / (trials * variance(kind, mean) + 1e-9), axis=1))
    name = "binomial" if kind == "binary" else "Poisson" if dispersion == 1 else "negative binomial"
    return combine(statistics, f"exact {name} test")

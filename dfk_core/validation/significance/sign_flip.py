"""The sign-flip test, for noise whose size is not known."""

from __future__ import annotations

import numpy as np

from dfk_core.kriging.kernels import Array
from dfk_core.validation.significance.normal import normal_test
from dfk_core.validation.significance.statistics import Outcome, combine, location_statistics
from dfk_core.validation.sites import Sites

# Fewer sites than this have too few patterns of signs to reach the usual levels.
FEWEST_FLIPS = 8
# The normal-theory test's share of the level, when it backs up the sign flips.
_BACKUP = 0.2


def signs(draws: int, count: int, rng: np.random.Generator) -> Array:
    flips = rng.integers(2, size=(draws, count), dtype=np.int8) * 2.0 - 1.0
    flips[0] = 1
    return flips


def sign_flip_test(
    sites: Sites, differences: Array, variance: Array, dof: float, draws: int, rng: np.random.Generator
) -> Outcome:
    """Flip the signs of the differences: exact for any symmetric noise, even if `variance` is wrong.

    Signs cannot show that a few neighbours are far off, so normal theory has a small share too.
    """
    normal = normal_test(sites, differences, variance, None, dof, draws, rng)
    if len(differences) < FEWEST_FLIPS:
        return normal
    scores = signs(draws, len(differences), rng) * (differences / np.sqrt(variance))
    flipped = combine(location_statistics(sites, scores), "signs of the differences")
    p_value = min(flipped.p_value / (1 - _BACKUP), normal.p_value / _BACKUP, 1.0)
    parts = normal.parts if normal.p_value / _BACKUP == p_value else flipped.parts
    return Outcome(p_value, flipped.method, parts)

"""Levels that hold however often a verdict is read as measurements come.

A normal mean stays inside Robbins's (1970) mixture boundary at every sample size at once with probability
1 - alpha. The boundary at n observations is turned into the level at which a single look must be taken.
"""

from __future__ import annotations

import math

from scipy.special import ndtr, ndtri

# The mixture's prior precision. This value makes the boundary tightest at about 20 observations
# (Howard et al. 2021, section 3.5).
_PRIOR_OBSERVATIONS = 2.5


def level_of_one_look(alpha: float, observations: int) -> float:
    """The level at which to judge so many observations, so that all looks together have the level alpha."""
    growth = 1 + observations / _PRIOR_OBSERVATIONS
    boundary = math.sqrt((math.log(growth) - 2 * math.log(alpha)) * growth / (growth - 1))
    return 2 * float(ndtr(-boundary))


def always_valid_p(p_value: float, observations: int) -> float:
    """The inverse of `level_of_one_look`: a single look's p-value, as one that holds over all looks."""
    growth = 1 + observations / _PRIOR_OBSERVATIONS
    score = float(ndtri(p_value / 2))
    return min(1.0, math.sqrt(growth) * math.exp(-(score**2) / 2 * (growth - 1) / growth))

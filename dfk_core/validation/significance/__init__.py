"""Tests of "no difference at all" between the model and the system, one to a file."""

from dfk_core.validation.significance.normal import normal_test
from dfk_core.validation.significance.permutation import GROSS_SHARE, gross_error_p, mostly_tied, rank_test
from dfk_core.validation.significance.realisation import realisation_test
from dfk_core.validation.significance.sign_flip import FEWEST_FLIPS, sign_flip_test, signs
from dfk_core.validation.significance.statistics import (
    Outcome,
    combine,
    draw_count,
    location_statistics,
    membership,
)

__all__ = [
    "FEWEST_FLIPS",
    "GROSS_SHARE",
    "Outcome",
    "combine",
    "draw_count",
    "gross_error_p",
    "location_statistics",
    "membership",
    "mostly_tied",
    "normal_test",
    "rank_test",
    "realisation_test",
    "sign_flip_test",
    "signs",
]

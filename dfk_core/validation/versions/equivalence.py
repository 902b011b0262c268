"""Is the change between two versions of a noisy model within a tolerance?

That no change was found proves nothing when runs are few. So the paired differences are judged as a
validation would judge them: the baseline's means stand as an exact model, the differences as measurements
of it, and the change is tolerable only if its whole band lies inside the tolerance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from dfk_core.amounts import Amount
from dfk_core.kriging.kernels import Array
from dfk_core.validation.results import Discrepancy, Verdict
from dfk_core.validation.sites import Sites
from dfk_core.validation.validate import validate
from dfk_core.validation.versions.change import Change

_RESPONSE = "\0change"  # No factor can have this name.
# Runs that just fit the interval inside the tolerance seldom decide. This is the margin of the usual
# formula for a sample size at a power of 80%: ((1.96 + 0.84) / 1.96) ** 2.
_FOR_POWER = 2.04


@dataclass(frozen=True)
class Equivalence:
    """The band on a change, and what it says of the tolerance.

    Attributes
    ----------
    verdict : str
        "valid" if the band is inside the tolerance, "invalid" if it is outside somewhere.
    estimate : ndarray of shape (sites,)
        The smoothed change at each site.
    band : Discrepancy or None
        None if nothing tells how large the noise is.
    """

    verdict: Verdict
    estimate: Array
    band: Discrepancy | None

    @property
    def interval(self) -> list[float] | None:
        """The least and the greatest change that the band allows anywhere."""
        if self.band is None:
            return None
        ends = [min(self.band.lower), max(self.band.upper)]
        return ends if np.isfinite(ends).all() else None

    def runs_needed(self, runs: int, moved: bool) -> int | None:
        """About how many runs would decide, as a band narrows with the root of their number.

        Unless the mean has `moved`, the estimate is noise too, and shrinks with the band. Returns None if no
        number would do, as when the change lies at the tolerance or the tolerance is zero somewhere.
        """
        band = self.band
        if band is None or band.tolerance is None:
            return None
        size = np.abs(band.estimate)
        half_width = (np.array(band.upper) - band.lower) / 2
        room = np.array(band.tolerance) - size
        with np.errstate(divide="ignore", invalid="ignore"):
            if not moved:
                narrowing = np.max((size + half_width) / band.tolerance)
            elif np.any(room < 0):
                narrowing = np.min(half_width[room < 0] / -room[room < 0])
            else:
                narrowing = np.max(half_width / room)
        if not np.isfinite(narrowing):
            return None
        needed = runs * max(narrowing, 1.0) ** 2 * _FOR_POWER
        unit = 10 ** max(0, math.floor(math.log10(needed)) - 1)
        return int(math.ceil(needed / unit) * unit)


def judge_equivalence(change: Change, tolerance: Amount | None, alpha: float, seed: int) -> Equivalence:
    """Put a band on `change`, and compare it with `tolerance` at the level `alpha`."""
    sites, level = change.sites, change.before.mean
    measured = pd.DataFrame({**change.rows.values, _RESPONSE: level[change.site_of] + change.refined})
    exact = pd.DataFrame({**sites.values, _RESPONSE: level})
    size = tolerance.plain() if tolerance else None
    space = sites.space
    judged = validate(
        measured, exact, space.names, _RESPONSE, size, alpha, seed, space=space, deterministic=True
    )
    band = judged.responses[_RESPONSE].discrepancy
    if band is None:
        return Equivalence(judged.verdict, change.shift, None)
    columns = {name: np.array(band.factors[name], dtype=sites.values[name].dtype) for name in space.names}
    points = sites.embed(Sites(space, columns, len(band.estimate)).unit)
    nearest = KDTree(points).query(sites.points)[1]
    return Equivalence(judged.verdict, np.array(band.estimate)[nearest], band)

"""Whether the observations scatter as much as the simulator's runs, or the stated noise, say they should."""

from __future__ import annotations

import numpy as np
from scipy.special import fdtr

from dfk_core.validation.analysis import Analysis
from dfk_core.validation.errors.estimate import FEWEST_REPEATS
from dfk_core.validation.errors.noise import STEP_DOF, roughness

# A ratio of sds nearer to 1 than this is not worth a warning, however certain it is.
_NOTABLE_RATIO = 1.2


def wrong_spread(analysis: Analysis) -> float | None:
    """The ratio of the observed sd to the expected one, if it is clearly not 1, whatever the bias."""
    data, errors = analysis.data, analysis.errors
    if data.exact or errors.expected is None or errors.scatter is None or errors.understated:
        return None
    ratio, dof = errors.scatter
    variance = errors.expected.difference + errors.known_variance
    few_repeats = data.measured.dof.sum() < FEWEST_REPEATS
    if few_repeats and only_spread_differs(analysis):
        # If the mean agrees, the differences themselves measure the spread, and better than their steps.
        ratio, dof = float(np.var(data.difference / np.sqrt(variance), ddof=1)), len(data.sites) - 1
    elif few_repeats and len(data.sites) > 2:
        steps = [roughness(data.sites, data.difference, variance, neighbour) for neighbour in (0, 1)]
        ratio, dof = float(np.mean(steps)), STEP_DOF * (len(data.sites) - 1)
    if data.events or analysis.test.one_realisation:
        # Their scatter is far from normal or from independent, so only their own test can speak.
        clear = analysis.test.outcome.parts.get("spread", 1.0) <= analysis.test_level
    else:
        low = fdtr(dof, errors.expected.dof, ratio)
        # Fitting, a coarse gauge and the allowance for known errors all make the scatter look small.
        can_be_small = not (data.model.fitted or errors.known is not None or errors.rounding_columns.shape[1])
        clear = 1 - low <= analysis.test_level / 2 or (low <= analysis.test_level / 2 and can_be_small)
    sd_ratio = float(np.sqrt(ratio))
    return sd_ratio if clear and not 1 / _NOTABLE_RATIO < sd_ratio < _NOTABLE_RATIO else None


def only_spread_differs(analysis: Analysis) -> bool:
    """Whether the band holds zero everywhere, and the scatter is what the test found most surprising."""
    band, parts = analysis.band, analysis.test.outcome.parts
    if band is None or not parts:
        return False
    scatter = min(parts.get(name, 1.0) for name in ("spread", "sites", "ranks"))
    if scatter > min(parts.values()):
        return False
    data = analysis.data
    if len(data.sites) < 3:
        return bool(np.all((band.lower <= 0) & (band.upper >= 0)))
    return analysis.test.centred_p() > analysis.test_level

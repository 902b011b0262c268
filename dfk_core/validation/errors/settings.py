"""Errors in the factors' settings, carried to the response by the simulator's slope."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dfk_core.amounts import Amount
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.validation.runs import Runs
from dfk_core.validation.sites import Sites


def setting_effects(sites: Sites, runs: Runs, setting_sd: Mapping[str, Amount]) -> Array:
    """(sites, settings): how much the simulated response moves when each setting is off by one sd.

    This is the sensitivity coefficient of ASME V&V 20, by a central difference on the kriged runs.
    """
    effects = []
    for name, size in setting_sd.items():
        factor = sites.space.factors[sites.space.names.index(name)]
        if factor.categorical:
            raise InputError(f"The setting sd names '{name}', which is a category and so has no sd.")
        known = runs.points.values[name]
        if np.ptp(known) == 0 or len(runs.points) < 3:
            raise InputError(
                f"The runs do not show how the response depends on '{name}', which its setting sd needs. "
                "Add runs on both sides of the observed settings."
            )
        values = sites.values[name]
        sd = size.at(values)
        # Kriging is not trusted beyond the runs, so at their edge the difference is taken inwards.
        high = np.clip(values + sd, known.min(), known.max())
        low = np.clip(high - 2 * sd, known.min(), known.max())
        high = np.minimum(low + 2 * sd, known.max())
        above, below = (
            runs.mean_at(Sites(sites.space, {**sites.values, name: moved}, len(sites)))
            for moved in (high, low)
        )
        effects.append(sd * (above - below) / np.where(high > low, high - low, np.inf))
    return np.column_stack(effects)

"""The values at which a slider can stand, as short texts."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from dfk_core.design.space import Factor
from dfk_core.words import number, numbers_apart
from flows.emulators.slices import values_along

_MOST_STEPS = 100


def round_stops(low: float, high: float) -> list[str]:
    """Round numbers at equal steps, from `low` to `high`, with both ends."""
    ticks = np.asarray(MaxNLocator(2 * _MOST_STEPS, steps=[1, 2, 5, 10]).tick_values(low, high))
    inside = ticks[(ticks > low) & (ticks < high)]
    return list(dict.fromkeys(f"{value:.12g}" for value in (low, *inside, high)))


def factor_stops(factor: Factor) -> list[str]:
    """A numeric factor's values over its range, or over the middle 99% of its distribution."""
    if factor.levels is not None:
        return [number(level, 17) for level in sorted(factor.levels)]
    if factor.distribution is None and not (factor.integer or factor.log):
        return round_stops(*factor.bounds())
    return numbers_apart(values_along(factor, _MOST_STEPS + 1).tolist())

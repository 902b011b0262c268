"""Whether the model is merely early or late."""

from __future__ import annotations

import numpy as np

from dfk_core.curves.curve import Array
from dfk_core.validation.histories.pairing import Pairing
from dfk_core.validation.histories.results import Lag

# The longest shift that is tried, as a share of the record.
LONGEST = 0.2
# A lag is reported when it removes at least this share of the gap that is not mere scatter.
MOST_OF_IT = 0.5
MOST_READINGS = 2000
MOST_RECORDS = 10


def slope(at: Array, values: Array) -> Array:
    """The shape of the gap that a small lag leaves. A repeated stamp does not upset it."""
    if len(at) < 3:
        return np.zeros(len(at))
    steps = np.gradient(at)
    return np.asarray(np.gradient(values) / np.where(steps > 0, steps, np.inf))


def find_lag(pairs: Pairing) -> Lag | None:
    """The one shift of the simulated curves that fits the records best, if it explains most of the gap."""
    scatter = np.mean(np.diff(pairs.gap) ** 2) / 2 if len(pairs.gap) > 1 else 0.0
    chosen = range(0, len(pairs.records), len(pairs.records) // MOST_RECORDS + 1)
    samples = []
    for number in chosen:
        record = pairs.records[number]
        picks = np.unique(np.linspace(0, len(record.at) - 1, MOST_READINGS // len(chosen)).astype(int))
        samples.append((record.at[picks], record.observed[picks], pairs.experiment_of[number].reference.mean))

    def mean_squares(shifts: Array) -> tuple[Array, Array]:
        """With each shift and without it, on the readings that the shifted curve still covers."""
        shifted = []
        unshifted = []
        for at, observed, model in samples:
            values = np.interp(at + shifts[:, None], model.index, model.values, np.nan, np.nan)
            shifted.append((observed - values) ** 2)
            unshifted.append((observed - np.interp(at, model.index, model.values)) ** 2 + 0 * values)
        count = np.maximum(np.sum(~np.isnan(np.hstack(shifted)), axis=1), 1)
        return np.nansum(np.hstack(shifted), axis=1) / count, np.nansum(np.hstack(unshifted), axis=1) / count

    longest = LONGEST * min(at[-1] - at[0] for at, _, _ in samples)
    total = mean_squares(np.zeros(1))[0][0]
    if not longest or total <= 2 * scatter:
        return None
    # Small shifts are tried densely, since a quick oscillation matches itself again a period later.
    sizes = np.geomspace(longest / len(pairs.gap), longest, 60)
    shifts = np.concatenate([-sizes[::-1], [0.0], sizes])
    for _ in range(3):
        after, before = mean_squares(shifts)
        # What a shift removes counts only on the readings that it keeps, so it gains nothing by dropping any.
        left = total - (before - after) * np.minimum(1, total / np.maximum(before, 1e-300))
        left = np.maximum(left, after)
        near_best = left <= left.min() + 0.05 * abs(total - left.min())
        dips = near_best & (left <= np.append(left[1:], np.inf)) & (left <= np.append(np.inf, left[:-1]))
        best = int(np.flatnonzero(dips)[np.abs(shifts[dips]).argmin()])
        shift = float(shifts[best])
        shifts = np.linspace(shifts[max(best - 1, 0)], shifts[min(best + 1, len(shifts) - 1)], 11)
    explained = min(1.0, float((total - left[best]) / (total - scatter)))
    if explained < MOST_OF_IT:
        return None
    return Lag(shift, explained, float(np.sqrt(after[best])))

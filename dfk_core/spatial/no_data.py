"""The numbers that grid files use to mark an empty node."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dfk_core.arrays import NO_MEASUREMENT, is_code
from dfk_core.kriging.kernels import Array
from dfk_core.words import counted

# Of GSLIB's kt3d, sgsim and ik3d, of ESRI, of well logs, and of 16-bit rasters.
_USUAL_CODES = (
    -999.0,
    -99.0,
    -9.9999,
    -9999.0,
    -99999.0,
    -999.25,
    -999.9,
    -999.99,
    -9999.9,
    -32767.0,
    -32768.0,
)
# More distinct huge numbers than this are a quantity, such as a count of atoms.
_MOST_FILL_VALUES = 2


def without_codes(values: Array, declared: Iterable[float], source: object) -> tuple[Array, tuple[str, ...]]:
    """The values with NaN for each no-data code, and a note of each code that nobody declared.

    Where none is `declared`, a usual code or a huge number is a gap if it lies farther from the other
    values than they spread. Otherwise it stays a value, and the note says how to declare it.
    """
    codes = list(declared)
    values = np.where(np.isinf(values), np.nan, values)
    for code in codes:
        values[is_code(values, code)] = np.nan
    notes = []
    for code in [*_fill_values(values), *sorted(_USUAL_CODES)]:
        hit = is_code(values, code)
        others = values[~hit & ~np.isnan(values)]
        is_huge = abs(code) >= NO_MEASUREMENT
        if not hit.any() or (not is_huge and (others < code).any()):
            continue
        found = f"{code:g} at {counted(int(hit.sum()), 'node')}"
        if not codes and (is_huge or not len(others) or others.min() - code > np.ptp(others)):
            notes.append(
                f"{source}: took {found} to mean no data. "
                "If it is a value, name the real code with --missing."
            )
            values[hit] = np.nan
        else:
            notes.append(
                f"{source} has {found}, taken as a value. If it means 'missing', give --missing {code:g}."
            )
    return values, tuple(notes)


def _fill_values(values: Array) -> list[float]:
    """The few huge numbers, such as the largest 32-bit float, that stand among ordinary ones."""
    huge = np.unique(values[np.abs(values) >= NO_MEASUREMENT])
    ordinary = np.abs(values[np.abs(values) < NO_MEASUREMENT]).max(initial=0.0)
    if not 0 < len(huge) <= _MOST_FILL_VALUES or ordinary > 1e-6 * np.abs(huge).min():
        return []
    return huge.tolist()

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


def without_codes(values: Array, declared: Iterable[float], source: object) -> tuple[Array, tuple[str, ...]]:
    """The values with NaN for each no-data code, and a note of each code that nobody declared.

    Where none is `declared`, a usual code is a gap if it lies farther below the other values than they spread.
    """
    codes = list(declared)
    values = np.where(np.isinf(values), np.nan, values)
    for code in codes:
        values[is_code(values, code)] = np.nan
    notes = []
    huge = np.abs(values) >= NO_MEASUREMENT
    ordinary = np.abs(values[~huge & ~np.isnan(values)])
    if huge.any() and ordinary.max(initial=0.0) < 1e-6 * np.abs(values[huge]).min():
        notes.append(
            f"{source}: took {values[huge][0]:g} at {counted(int(huge.sum()), 'node')} to mean no data."
        )
        values[huge] = np.nan
    for code in sorted(_USUAL_CODES):
        hit = is_code(values, code)
        others = values[~hit & ~np.isnan(values)]
        if not hit.any() or (others < code).any():
            continue
        found = f"{code:g} at {counted(int(hit.sum()), 'node')}"
        if not codes and (not len(others) or others.min() - code > np.ptp(others)):
            notes.append(
                f"{source}: took {found} to mean no data. If it is a value, name the real code with --missing."
            )
            values[hit] = np.nan
        else:
            notes.append(
                f"{source} has {found}, taken as a value. If it means 'missing', give --missing {code:g}."
            )
    return values, tuple(notes)

"""A variogram as tables, so that compiled loops need no formula of their own.

Each octave of squared distance is cut into 64 cubic pieces, which a float's own bits index. The error is
under 1e-9 of the sill for every model, and the range, where a model may have a kink, falls on a knot.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dfk_core.kriging.kernels import Array
from dfk_core.variogram.models import Structure, Variogram
from dfk_core.variogram.threads import internal

_SHIFT = 52 - 6
_SMALLEST, _LARGEST = 2.0**-80, 2.0**60
_FIRST, _LAST = (int(np.float64(end).view(np.int64)) >> _SHIFT for end in (_SMALLEST, _LARGEST))


class Tabulated(NamedTuple):
    nugget: float
    sills: Array  # (structures,)
    axes: Array  # (structures, 2, 2)
    tables: Array  # (structures, pieces, 4)


def tabulate(model: Variogram) -> Tabulated:
    parts = model.structures
    tables = [_table(part.kind, part.exponent, part.coefficients) for part in parts]
    return Tabulated(
        float(model.nugget),
        np.array([part.sill for part in parts], dtype=float),
        np.array([part.axes() for part in parts]).reshape(-1, 2, 2),
        np.array(tables).reshape(-1, _LAST - _FIRST + 1, 4),
    )


@lru_cache(maxsize=16)
def _table(kind: str, exponent: float, coefficients: tuple[float, ...]) -> Array:
    knots = (np.arange(_FIRST, _LAST + 2, dtype=np.int64) << _SHIFT).view(np.float64)
    shares = np.array([0.0, 0.25, 0.75, 1.0])
    squares = knots[:-1, None] + np.diff(knots)[:, None] * shares
    values = Structure(kind, 1.0, 1.0, exponent=exponent, coefficients=coefficients).shape(np.sqrt(squares))
    return values @ np.linalg.inv(np.vander(shares, increasing=True)).T


@internal
def look_up(tables: Array, structure: int, square: float) -> float:
    """A structure's shape at a squared distance, in units of its range."""
    bits = np.float64(min(max(square, _SMALLEST), _LARGEST)).view(np.int64)
    s, piece = np.uint64(structure), np.uint64((bits >> _SHIFT) - _FIRST)
    t = (bits & ((1 << _SHIFT) - 1)) * 2.0**-_SHIFT
    return tables[s, piece, 0] + t * (
        tables[s, piece, 1] + t * (tables[s, piece, 2] + t * tables[s, piece, 3])
    )

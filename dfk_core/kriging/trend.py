"""Polynomial trends, which geostatisticians call drifts."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from dfk_core.kriging.kernels import Array

TRENDS = {"constant": 0, "linear": 1, "quadratic": 2}

# The columns that are multiplied: () is the constant, (0,) is x0, (0, 0) its square, (0, 1) is x0 x1.
Term = tuple[int, ...]


def polynomial_terms(dimensions: int, degree: int) -> list[Term]:
    """Every monomial up to `degree`, lowest first."""
    return [
        term
        for order in range(degree + 1)
        for term in combinations_with_replacement(range(dimensions), order)
    ]


def drift_matrix(points: ArrayLike, terms: Sequence[Term]) -> Array:
    """The terms' values (n, p) at points (n, d). Centre and scale the points first."""
    x = np.asarray(points, dtype=float)
    drift = np.ones((len(x), len(terms)))
    for column, term in enumerate(terms):
        for factor in term:
            drift[:, column] *= x[:, factor]
    return drift

"""Stepwise quadratic regression: the baseline that Chaveesuk and Smith set beside dual kriging."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import fdtrc

from dfk_core.errors import FitError
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.polynomial import PolynomialModel
from dfk_core.kriging.solver import column_squares, solve_lower
from dfk_core.kriging.trend import drift_matrix

__all__ = ["StepwiseRegression"]

# The paper's probability for a term both to enter and to leave.
LEVEL = 0.05
# The share of the response's variance that is only rounding.
_EXACT = 1e-13
MAX_CELLS = 50_000_000


class StepwiseRegression(PolynomialModel):
    """Least squares on those linear, square and product terms that pass an F test at 5%.

    Its sd counts all the scatter about the polynomial as the polynomial's own error.

    Parameters
    ----------
    categorical : sequence of int
        The columns of X whose numbers are mere labels.
    terms : list of lists of int, optional
        Terms to fit in place of a selection, as a stored model gives them.
    """

    kind = "regression"

    def __init__(
        self, *, categorical: Sequence[int] = (), terms: Sequence[Sequence[int]] | None = None
    ) -> None:
        self.categorical, self._given = categorical, terms

    def settings(self) -> dict[str, Any]:
        return {"terms": [list(term) for term in self.terms]}

    def _fit(self, coded: Array, values: Array) -> None:
        if len(coded) < 3:
            raise FitError(f"Stepwise regression needs at least 3 distinct points, not {len(coded)}.")
        if self._given is None:
            offered = self.coding.terms(coded, 2)[1:]
            if len(offered) * max(len(offered), len(coded)) > MAX_CELLS:
                raise FitError(
                    f"Stepwise regression would try {len(offered):,} terms on {len(coded):,} points, and the "
                    f"limit is {MAX_CELLS:,} terms times points. Use fewer factors or rows."
                )
            self.terms = [(), *(offered[i] for i in _select(drift_matrix(coded, offered), values))]
        else:
            self.terms = [tuple(term) for term in self._given]
        basis, triangle = np.linalg.qr(drift_matrix(coded, self.terms))
        self._factor = np.asfortranarray(triangle.T)
        self.coefficients = solve_lower(self._factor, basis.T @ values, transposed=True)
        residuals = values - basis @ (basis.T @ values)
        self._variance = residuals @ residuals / (len(values) - len(self.terms))
        free = 1 - column_squares(basis.T)
        self.errors = residuals / np.where(free > 1e-8, free, np.nan)

    def _predict(self, coded: Array, with_sd: bool) -> tuple[Array, Array]:
        drift = drift_matrix(coded, self.terms)
        leverage = column_squares(solve_lower(self._factor, drift.T)) if with_sd else np.empty(0)
        return drift @ self.coefficients, np.sqrt(self._variance * (1 + leverage))


def _select(columns: Array, values: Array) -> list[int]:
    """Forward and backward steps by sweeping the correlation matrix (Efroymson 1960)."""
    data = np.column_stack([columns, values])
    data = data - data.mean(axis=0)
    sizes = np.linalg.norm(data, axis=0)
    data /= np.where(sizes > 0, sizes, 1.0)
    swept, inside = data.T @ data, np.zeros(columns.shape[1], dtype=bool)
    for _ in range(4 * len(inside)):
        residual, freedom = max(swept[-1, -1], _EXACT), len(values) - 1 - inside.sum()
        pivots = np.abs(swept.diagonal()[:-1])
        change = np.where(pivots > 1e-10, swept[:-1, -1] ** 2 / np.maximum(pivots, 1e-10), 0.0)
        weakest, strongest = np.where(inside, change, np.inf).argmin(), np.where(inside, 0.0, change).argmax()
        gain = 0.0 if inside[strongest] else change[strongest]
        if inside.any() and fdtrc(1, freedom, change[weakest] * freedom / residual) > LEVEL:
            term = weakest
        elif (
            freedom > 1 and fdtrc(1, freedom - 1, gain * (freedom - 1) / max(residual - gain, _EXACT)) < LEVEL
        ):
            term = strongest
        else:
            break
        pivot, column = swept[term, term], swept[term].copy()
        swept -= np.outer(column, column / pivot)
        swept[term] = swept[:, term] = column / abs(pivot)
        swept[term, term] = -1 / pivot
        inside[term] = not inside[term]
    return np.flatnonzero(inside).tolist()

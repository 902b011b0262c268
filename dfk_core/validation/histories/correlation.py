"""Errors that are correlated along a record, as a first-order autoregression, AR(1).

Readings k rows apart have the correlation rho**k. The inverse of that correlation matrix is tridiagonal,
so everything here takes time in proportion to the number of readings.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dfk_core.curves.curve import Array

# Evenly spaced in Fisher's z, from -0.5 to 0.9993, where a correlation's likelihood has an even width.
CANDIDATES = np.tanh(np.arange(-0.55, 4.0, 0.025))


def whiten(values: ArrayLike, rho: float, starts: ArrayLike | None = None) -> Array:
    """Turn AR(1) errors into independent ones of the same variance (the Prais-Winsten transform).

    Parameters
    ----------
    values : array_like, shape (n, ...)
        Readings in order along the first axis, one record after another.
    rho : float
        The correlation of neighbours, between -1 and 1.
    starts : array_like of int, optional
        The rows at which a record begins. By default there is one record.
    """
    readings = np.asarray(values, dtype=float)
    first = _starts(starts)
    white = readings.copy()
    white[1:] -= rho * readings[:-1]
    white /= np.sqrt(1 - rho**2)
    white[first] = readings[first]
    return white


def precision_times(values: Array, rho: float, starts: ArrayLike | None = None) -> Array:
    """The inverse of the correlation matrix, times `values` along the first axis."""
    first = _starts(starts)
    later = whiten(values, rho, first) / np.sqrt(1 - rho**2)
    later[first] = 0.0
    product = later.copy()
    product[:-1] -= rho * later[1:]
    product[first] += values[first]
    return product


def log_determinant(count: int, rho: float, records: int = 1) -> float:
    """Of the correlation matrix of `count` readings in so many records."""
    return float((count - records) * np.log1p(-(rho**2)))


def variance_of_mean(rho: Array | float, count: Array | float) -> Array:
    """The variance of the mean of `count` neighbouring errors of variance 1."""
    return np.asarray(((1 + rho) / (1 - rho) - 2 * rho * (1 - rho**count) / (count * (1 - rho) ** 2)) / count)


def estimate_correlation(residuals: ArrayLike, starts: ArrayLike | None = None) -> float:
    """The correlation of neighbouring residuals about their mean. `starts` is as for `whiten`."""
    values = np.asarray(residuals, dtype=float)
    return fit_errors(values, np.ones((len(values), 1)), starts).correlation


@dataclass(frozen=True)
class ErrorFit:
    """What some readings say of their errors: each candidate correlation, with its posterior weight.

    Attributes
    ----------
    rho, weight : ndarray, shape (g,)
        The candidates, and weights that sum to 1.
    variance : ndarray, shape (g,)
        The variance of one error, if that candidate is the true one.
    dof : int
        The degrees of freedom of those variances.
    """

    rho: Array
    weight: Array
    variance: Array
    dof: int

    @property
    def correlation(self) -> float:
        """The posterior median."""
        return float(self.rho[np.searchsorted(np.cumsum(self.weight), 0.5)])


def fit_errors(
    values: Array, basis: Array, starts: ArrayLike | None = None, candidates: Array = CANDIDATES
) -> ErrorFit:
    """Fit AR(1) errors to `values`, shape (n,), about a trend in the columns of `basis`, shape (n, k)."""
    first = _starts(starts)
    # Taking out the ordinary fit changes no likelihood, and spares the sums below a cancellation.
    residuals = values - basis @ np.linalg.lstsq(basis.T @ basis, basis.T @ values, rcond=None)[0]
    products = weighted_products(np.column_stack([basis, residuals]), first, candidates)
    information = products[:, :-1, :-1]
    scores = products[:, :-1, -1:]
    fitted = np.sum(scores * np.linalg.solve(information, scores), axis=(1, 2))
    determinants = (len(values) - len(first)) * np.log1p(-(candidates**2)) + np.linalg.slogdet(information)[1]
    return _posterior(candidates, products[:, -1, -1] - fitted, determinants, len(values) - basis.shape[1])


def fit_errors_by_pieces(values: Array, length: int, candidates: Array = CANDIDATES) -> ErrorFit:
    """Fit AR(1) errors about a separate parabola for each `length` readings, which takes up a smooth gap."""
    pieces = values[: len(values) // length * length].reshape(-1, length).T
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, length), 3))[0]
    residuals = pieces - basis @ (basis.T @ pieces)
    products = weighted_products(np.column_stack([basis, _root(residuals)]), _starts(None), candidates)
    information = products[:, :3, :3]
    scores = products[:, :3, 3:]
    fitted = np.sum(scores * np.linalg.solve(information, scores), axis=(1, 2))
    squares = np.trace(products[:, 3:, 3:], axis1=1, axis2=2) - fitted
    determinant = (length - 1) * np.log1p(-(candidates**2)) + np.linalg.slogdet(information)[1]
    return _posterior(candidates, squares, pieces.shape[1] * determinant, pieces.shape[1] * (length - 3))


def weighted_products(columns: Array, starts: ArrayLike, candidates: Array) -> Array:
    """`columns.T @ inverse(correlation matrix) @ columns` for each candidate, shape (g, k, k)."""
    first = _starts(starts)
    last = np.append(first[1:], len(columns)) - 1
    same = columns.T @ columns
    inner = same - columns[first].T @ columns[first] - columns[last].T @ columns[last]
    neighbours = columns[:-1].T @ columns[1:] - columns[last[:-1]].T @ columns[first[1:]]
    rho = candidates[:, None, None]
    return np.asarray((same + rho**2 * inner - rho * (neighbours + neighbours.T)) / (1 - rho**2))


def _root(columns: Array) -> Array:
    """At most as many columns as rows, with the same `columns @ columns.T`."""
    if columns.shape[1] <= columns.shape[0]:
        return columns
    sizes, directions = np.linalg.eigh(columns @ columns.T)
    return np.asarray(directions * np.sqrt(sizes.clip(min=0)))


def _posterior(candidates: Array, squares: Array, log_determinants: Array, dof: int) -> ErrorFit:
    """The restricted likelihood, times Jeffreys's prior 1 / sqrt(1 - rho**2) carried over to Fisher's z."""
    dof = max(dof, 1)
    squares = squares.clip(min=0)
    log_weight = 0.5 * np.log1p(-(candidates**2))
    if squares.all():
        log_weight = log_weight - 0.5 * (log_determinants + dof * np.log(squares))
    weight = np.exp(log_weight - log_weight.max())
    # Dropping what cannot matter at any usable level makes the sums over candidates short.
    kept = weight > 1e-12
    return ErrorFit(candidates[kept], weight[kept] / weight[kept].sum(), squares[kept] / dof, dof)


def _starts(starts: ArrayLike | None) -> np.ndarray:
    return np.zeros(1, dtype=np.intp) if starts is None else np.union1d(0, starts).astype(np.intp)

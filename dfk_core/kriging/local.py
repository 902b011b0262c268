"""The process given more data than can be factorised: global in its smooth part, local in the rest.

The smooth part is what a thousand or fewer inducing points explain, and every datum informs it. The rest is
kriged exactly within cells of a k-d tree (Snelson and Ghahramani 2007, "PIC"). Nearest neighbours alone
would average the noise of only a few dozen runs. Time is linear in the data, and no matrix is kept per cell.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from dfk_core.kriging.kernels import Array
from dfk_core.kriging.posterior import chunks
from dfk_core.kriging.prior import Covariance
from dfk_core.kriging.solver import KrigingSystem, column_squares, invert_lower, multiply_lower
from dfk_core.kriging.trend import Term, drift_matrix

Rows = NDArray[np.intp]

_CELL_SIZE = 400
_MOST_INDUCING = 1024


class LocalPosterior:
    def __init__(
        self, prior: Covariance, terms: list[Term], points: Array, values: Array, noise: Array
    ) -> None:
        self.prior, self.terms, self.points, self.values = prior, terms, points, values
        # The sum over all cells below must keep its smallest eigenvalue, 1, clear of rounding.
        self.jitter = 2e-14 * max(len(points), 5000)
        self._noise = noise + self.jitter
        self._choose_inducing()
        self._cuts: dict[int, tuple[int, float]] = {}
        self._cells: dict[int, Rows] = {}
        self._weights: dict[int, tuple[Array, Array]] = {}
        self._split(1, np.arange(len(points)))

        width = len(self._inducing) + len(terms)
        information, pull = np.eye(width, order="F"), np.zeros(width)
        for node, rows in self._cells.items():
            system, basis = self._cell(node)
            whitened = system.whiten(basis.T)
            information = blas.dsyrk(1.0, whitened.T, beta=1.0, c=information, lower=1, overwrite_c=1)
            pull += system.whiten(values[rows]) @ whitened
        self._global = KrigingSystem(information)
        self._coefficients = self._global.dual(pull)[0]

    def _choose_inducing(self) -> None:
        """Pivoted Cholesky, stopped where what is left is small beside the noise."""
        pool = self.points[np.random.default_rng(0).permutation(len(self.points))[: 2 * _MOST_INDUCING]]
        tolerance = max(3.0 * float(np.median(self._noise)) / len(self.points), 0.1 * self.jitter)
        factor, order, rank, _ = lapack.dpstrf(
            self.prior.between(pool, pool), tol=min(tolerance, 0.5), lower=1
        )
        rank = min(rank, _MOST_INDUCING)
        self._inducing, self._whitener = pool[order[:rank] - 1], invert_lower(np.tril(factor[:rank, :rank]))

    def _split(self, node: int, rows: Rows) -> None:
        """Halve the cell along the factor in which its ends are least correlated."""
        if len(rows) <= _CELL_SIZE:
            self._cells[node] = rows
            return
        points = self.points[rows]
        extent = np.ptp(points, axis=0)
        reach = np.where(self.prior.categorical, (extent > 0) * self.prior.length_scales, extent)
        factor = int(np.argmax(self.prior.relevance * reach))
        values = points[:, factor]
        cut = min(float(np.median(values)), float(values[values < values.max()].max(initial=-np.inf)))
        if not np.isfinite(cut):
            self._cells[node] = rows
            return
        self._cuts[node] = factor, cut
        self._split(2 * node, rows[values <= cut])
        self._split(2 * node + 1, rows[values > cut])

    def _locate(self, points: Array, rows: Rows, node: int = 1) -> Iterator[tuple[int, Rows]]:
        if len(rows) and node in self._cells:
            yield node, rows
        elif len(rows):
            factor, cut = self._cuts[node]
            below = points[rows, factor] <= cut
            yield from self._locate(points, rows[below], 2 * node)
            yield from self._locate(points, rows[~below], 2 * node + 1)

    def _basis(self, points: Array) -> Array:
        """The global functions (width, m): the smooth part's, then the trend's."""
        smooth = multiply_lower(self._whitener, self.prior.between(points, self._inducing).T)
        return np.vstack([smooth, drift_matrix(points - 0.5, self.terms).T])

    def _rest(self, a: Array, basis_a: Array, b: Array, basis_b: Array) -> Array:
        rank = len(self._inducing)
        return self.prior.between(a, b) - basis_a[:rank].T @ basis_b[:rank]

    def _cell(self, node: int) -> tuple[KrigingSystem, Array]:
        rows = self._cells[node]
        points = self.points[rows]
        basis = self._basis(points)
        return KrigingSystem(self._rest(points, basis, points, basis) + np.diag(self._noise[rows])), basis

    def _conditioned(self, points: Array) -> Iterator[tuple[int, Rows, Array, Array, Array]]:
        """For chunks of one cell: its node, the rows, their basis, local gain and global loss."""
        for node, found in self._locate(points, np.arange(len(points))):
            system, basis = self._cell(node)
            members = self._cells[node]
            whitened = system.whiten(basis.T)
            for part in chunks(len(found), len(basis)):
                targets = points[found[part]]
                own = self._basis(targets)
                gained = system.reduction(self._rest(self.points[members], basis, targets, own))[0]
                yield node, found[part], own, gained, own - whitened.T @ gained

    def _lost(self, unexplained: Array) -> Array:
        return multiply_lower(self._global.inverse_factor, unexplained)

    def predict(self, points: Array, with_variance: bool) -> tuple[Array, Array]:
        mean, variance = np.empty(len(points)), np.zeros(len(points))
        for node, found in self._locate(points, np.arange(len(points))):
            on_basis, on_members = self._mean_weights(node)
            members = self.points[self._cells[node]]
            for part in chunks(len(found), len(on_basis) + len(members)):
                targets = points[found[part]]
                local = self.prior.between(targets, members) @ on_members
                mean[found[part]] = on_basis @ self._basis(targets) + local
        if with_variance:
            for _, rows, own, gained, unexplained in self._conditioned(points):
                rest = 1.0 - column_squares(own[: len(self._inducing)]) - column_squares(gained)
                variance[rows] = np.maximum(rest, 0.0) + column_squares(self._lost(unexplained))
        return mean, variance

    def _mean_weights(self, node: int) -> tuple[Array, Array]:
        """A cell's mean, as weights on the global functions and on the correlations with its members."""
        if node not in self._weights:
            system, basis = self._cell(node)
            dual = system.dual(self.values[self._cells[node]] - self._coefficients @ basis)[0]
            rank, on_basis = len(self._inducing), self._coefficients.copy()
            on_basis[:rank] -= basis[:rank] @ dual
            self._weights[node] = on_basis, dual
        return self._weights[node]

    def covariance(self, a: Array, b: Array) -> Array:
        left = [
            (node, rows, own, gained, self._lost(u)) for node, rows, own, gained, u in self._conditioned(a)
        ]
        lost_a = np.empty((len(self._coefficients), len(a)))
        for _, rows, _, _, lost in left:
            lost_a[:, rows] = lost
        matrix = np.empty((len(a), len(b)))
        for node, columns, own_b, gained_b, unexplained in self._conditioned(b):
            matrix[:, columns] = lost_a.T @ self._lost(unexplained)
            for other, rows, own_a, gained_a, _ in left:
                if other == node:
                    rest = self._rest(a[rows], own_a, b[columns], own_b) - gained_a.T @ gained_b
                    matrix[np.ix_(rows, columns)] += rest
        return matrix

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        errors, variances = np.empty((2, len(self.points)))
        for node, rows in self._cells.items():
            system, basis = self._cell(node)
            spread = multiply_lower(system.inverse_factor, basis.T).T @ system.inverse_factor
            local = system.precision_diagonal()
            variances[rows] = 1.0 / np.maximum(local - column_squares(self._lost(spread)), 1e-9 * local)
            errors[rows] = system.dual(self.values[rows] - self._coefficients @ basis)[0] * variances[rows]
        return errors, variances

    def leave_one_out(self) -> tuple[Array, Array]:
        return self._left_out

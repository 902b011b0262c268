"""The kriging equations, for any covariance and drift.

No drift gives simple kriging (of values less their known mean), a column of ones ordinary kriging,
and more columns universal kriging. With n data, m targets and p drift terms, `covariance` is (n, n)
with any noise on its diagonal, `drift` (n, p), `cross` (n, m) and `target_drift` (m, p).
`values` is (n,), or (n, k) for several sets at once.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas, lapack

from dfk_core.errors import FitError
from dfk_core.kriging.kernels import Array

_LOWER = np.asfortranarray(np.tri(64, dtype=bool))


class SingularSystemError(FitError):
    """The covariance or the drift does not determine the kriging weights."""


class _System(ABC):
    def __init__(self, size: int, drift: ArrayLike | None) -> None:
        self.drift = np.empty((size, 0)) if drift is None else np.asarray(drift, dtype=float)
        if self.drift.shape[1] > size:
            raise SingularSystemError(
                f"The drift has {self.drift.shape[1]} terms but there are only {size} points. "
                "Use a lower degree or more points."
            )

    def __len__(self) -> int:
        return len(self.drift)

    @abstractmethod
    def _solve(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        """Solve [[K, F], [F', 0]] [u, v] = [top, bottom]."""

    @abstractmethod
    def precision_diagonal(self) -> Array:
        """The inverse of each datum's leave-one-out variance."""

    def dual(self, values: ArrayLike) -> tuple[Array, Array]:
        """Dual weights (n,) and drift coefficients (p,), which give the estimate at any target."""
        z = np.asarray(values, dtype=float)
        return self._solve(z, np.zeros((self.drift.shape[1], *z.shape[1:])))

    def weights(self, cross: Array, target_drift: Array | None = None) -> Array:
        """Each datum's weight at each target, (n, m)."""
        return self._solve(cross, self._targets(cross, target_drift).T)[0]

    def mean(self, values: ArrayLike, cross: Array, target_drift: Array | None = None) -> Array:
        dual, coefficients = self.dual(values)
        return cross.T @ dual + self._targets(cross, target_drift) @ coefficients

    def leave_one_out(self, values: ArrayLike) -> tuple[Array, Array]:
        """Each value less its estimate from the others, and that error's variance (Dubrule 1983)."""
        variance = 1.0 / self.precision_diagonal()
        return (self.dual(values)[0].T * variance).T, variance

    def _targets(self, cross: Array, target_drift: Array | None) -> Array:
        if target_drift is None and self.drift.shape[1]:
            raise ValueError("A system with a drift needs the drift at the targets.")
        return np.empty((cross.shape[1], 0)) if target_drift is None else np.asarray(target_drift, float)


class KrigingSystem(_System):
    """A positive definite covariance, factorised by Cholesky. Only lower triangles are read."""

    def __init__(self, covariance: ArrayLike, drift: ArrayLike | None = None) -> None:
        self.factor = cholesky(np.asarray(covariance, dtype=float), clean=False)
        super().__init__(len(self.factor), drift)
        self._factorise_drift()

    def _factorise_drift(self) -> None:
        self._basis, triangle = _qr(self.whiten(self.drift))
        self._drift_factor = triangle.T
        if (triangle.diagonal() ** 2 <= 1e-22 * column_squares(triangle)).any():
            raise SingularSystemError(
                "The points cannot tell the drift's terms apart. Use a lower degree or more varied points."
            )

    def whiten(self, columns: Array) -> Array:
        """L^-1 columns, where L L' is the covariance."""
        return solve_lower(self.factor, columns)

    def decorrelate(self, columns: Array, by_inverse: bool = False) -> Array:
        """Whitened columns less their drift. Their squares sum to the generalised residual sum."""
        whitened = multiply_lower(self.inverse_factor, columns) if by_inverse else self.whiten(columns)
        return whitened - self._basis @ (self._basis.T @ whitened)

    def _solve(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        whitened = self.whiten(top)
        excess = self._basis.T @ whitened - solve_lower(self._drift_factor, bottom)
        return (
            solve_lower(self.factor, whitened - self._basis @ excess, transposed=True),
            solve_lower(self._drift_factor, excess, transposed=True),
        )

    def reduction(self, cross: Array, target_drift: Array | None = None) -> tuple[Array, Array]:
        """A (n, m) and B (p, m) such that the errors' covariance is the prior's - A'A + B'B."""
        # Multiplying by the inverse is three times faster than solving, once it has been paid for.
        many = cross.shape[1] >= len(self)
        whitened = multiply_lower(self.inverse_factor, cross) if many else self.whiten(cross)
        drift = solve_lower(self._drift_factor, self._targets(cross, target_drift).T)
        return whitened, drift - self._basis.T @ whitened

    def variance(self, prior: Array | float, cross: Array, target_drift: Array | None = None) -> Array:
        """The kriging variance (m,), given the targets' own variance `prior`."""
        gained, lost = self.reduction(cross, target_drift)
        return np.maximum(prior - column_squares(gained) + column_squares(lost), 0.0)

    def covariance(self, prior: Array, cross: Array, target_drift: Array | None = None) -> Array:
        """The errors' joint covariance (m, m), given the targets' own covariance `prior`."""
        gained, lost = self.reduction(cross, target_drift)
        return prior - gained.T @ gained + lost.T @ lost

    def log_determinant(self) -> float:
        """log |K| + log |F' K^-1 F|, as the restricted likelihood needs."""
        return 2.0 * float(
            np.log(self.factor.diagonal()).sum() + np.log(np.abs(self._drift_factor.diagonal())).sum()
        )

    def precision(self) -> Array:
        """The matrix that turns values into dual weights. Only its lower triangle is filled."""
        inverse = lapack.dlauum(self.inverse_factor, lower=1)[0]
        if not self.drift.shape[1]:
            return inverse
        spread = solve_lower(self.factor, self._basis, transposed=True)
        return blas.dsyrk(-1.0, spread, beta=1.0, c=inverse, lower=1, overwrite_c=1)

    @cached_property
    def inverse_factor(self) -> Array:
        return invert_lower(self.factor)

    def precision_diagonal(self) -> Array:
        spread = solve_lower(self.factor, self._basis, transposed=True)
        simple = column_squares(self.inverse_factor)
        # A datum that alone decides a drift term has no precision, which rounding could make negative.
        return np.maximum(simple - column_squares(spread.T), 1e-14 * simple)

    def extended(self, cross: Array, covariance: Array, drift: Array | None = None) -> KrigingSystem:
        """The system with m more data, in O(n^2 m). `covariance` (m, m) is theirs, noise included."""
        border = self.whiten(cross)
        corner = cholesky(covariance - border.T @ border)
        system = copy.copy(self)
        system.factor = _stack_lower(self.factor, border.T, corner)
        inverse = invert_lower(corner)
        rows = -inverse @ (border.T @ self.inverse_factor)
        system.inverse_factor = _stack_lower(self.inverse_factor, rows, inverse)
        system.drift = np.vstack([self.drift, self._targets(cross, drift)])
        system._factorise_drift()
        return system


class IntrinsicSystem(_System):
    """A generalised covariance that need not be positive definite, factorised by LU.

    For a variogram with no sill, pass minus the semivariances, a prior of 0 and a drift with a constant.
    """

    def __init__(self, covariance: ArrayLike, drift: ArrayLike | None = None) -> None:
        matrix = np.asarray(covariance, dtype=float)
        super().__init__(len(matrix), drift)
        # Balancing the two blocks makes the test of conditioning independent of units.
        size = np.abs(self.drift).max(axis=0)
        self._balance = (np.abs(matrix).max() or 1.0) / np.where(size > 0, size, 1.0)
        border = self.drift * self._balance
        bordered = np.block([[matrix, border], [border.T, np.zeros((border.shape[1],) * 2)]])
        self._lu, self._pivots, failed = lapack.dgetrf(bordered)
        if failed or not lapack.dgecon(self._lu, np.abs(bordered).sum(axis=0).max())[0] > 1e-15:
            raise SingularSystemError(
                "The kriging system is singular. Merge repeated points, add a nugget or lower the drift."
            )

    def _solve(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        right = np.concatenate([top, (bottom.T * self._balance).T])
        solution = lapack.dgetrs(self._lu, self._pivots, right)[0]
        return solution[: len(self)], (solution[len(self) :].T * self._balance).T

    def variance(self, prior: Array | float, cross: Array, target_drift: Array | None = None) -> Array:
        """The kriging variance (m,). It is not clipped: a negative one exposes an invalid variogram."""
        drift = self._targets(cross, target_drift).T
        weights, multipliers = self._solve(cross, drift)
        return prior - (weights * cross).sum(axis=0) - (multipliers * drift).sum(axis=0)

    def precision_diagonal(self) -> Array:
        return lapack.dgetri(self._lu, self._pivots)[0].diagonal()[: len(self)].copy()

    def leave_one_out(self, values: ArrayLike) -> tuple[Array, Array]:
        with np.errstate(divide="ignore", invalid="ignore"):
            return super().leave_one_out(values)


def cholesky(matrix: Array, clean: bool = True) -> Array:
    """The lower factor of a matrix given by its lower triangle.

    Without `clean`, what lay above the diagonal stays. SciPy can take as long to clear it as to factorise.
    """
    factor, failed = lapack.dpotrf(matrix, lower=1, clean=clean)
    if failed or not np.isfinite(factor.trace()):
        raise SingularSystemError(
            "The covariance matrix is not positive definite. Merge repeated points or add a nugget."
        )
    return factor


def solve_lower(factor: Array, right: Array, transposed: bool = False) -> Array:
    """L^-1 right, or L'^-1 right. BLAS is called directly: SciPy's checks cost more than small solves."""
    if not right.size:
        return np.zeros(right.shape)
    if right.ndim == 1:
        return blas.dtrsv(factor, right, lower=1, trans=transposed)
    if right.shape[1] == 1:
        return solve_lower(factor, right[:, 0], transposed)[:, None]
    if right.flags.f_contiguous:
        return blas.dtrsm(1.0, factor, right, lower=1, trans_a=transposed)
    return blas.dtrsm(1.0, factor, right.T, side=1, lower=1, trans_a=not transposed).T


def column_squares(matrix: Array) -> Array:
    return np.einsum("ij,ij->j", matrix, matrix)


def multiply_lower(factor: Array, right: Array) -> Array:
    if right.flags.f_contiguous:
        return blas.dtrmm(1.0, factor, right, lower=1)
    return blas.dtrmm(1.0, factor, right.T, side=1, lower=1, trans_a=1).T


def _qr(columns: Array) -> tuple[Array, Array]:
    """One column, as in ordinary kriging, needs no more than its length."""
    if columns.shape[1] == 1 and (length := np.sqrt(columns.T @ columns))[0, 0] > 0:
        return columns / length, length
    return np.linalg.qr(columns)


def _stack_lower(top: Array, rows: Array, corner: Array) -> Array:
    n = len(top)
    whole = np.empty((n + len(corner),) * 2, order="F")
    whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:] = top, 0.0, rows, corner
    return whole


def invert_lower(factor: Array) -> Array:
    """By halves, which spends its time in matrix products and takes half as long as LAPACK's."""
    if len(factor) <= len(_LOWER):
        return np.where(_LOWER[: len(factor), : len(factor)], lapack.dtrtri(factor, lower=1)[0], 0.0)
    half = len(factor) // 2
    top, corner = invert_lower(factor[:half, :half]), invert_lower(factor[half:, half:])
    rows = blas.dtrmm(-1.0, top, factor[half:, :half], side=1, lower=1)
    return _stack_lower(top, blas.dtrmm(1.0, corner, rows, lower=1, overwrite_b=1), corner)


def square_root(covariance: Array) -> Array:
    """R (m, rank) with R R' = covariance, for joint draws. Pivoting copes with a singular matrix."""
    if not covariance.size or not covariance.diagonal().max() > 0:
        return np.zeros((len(covariance), 0))
    # Negative variances measure the rounding, below which pivots mean nothing.
    tolerance = max(1e-10 * covariance.diagonal().max(), -10 * covariance.diagonal().min())
    factor, order, rank, _ = lapack.dpstrf(covariance, tol=tolerance, lower=1)
    return np.tril(factor)[np.argsort(order), :rank]

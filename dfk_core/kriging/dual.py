"""Dual kriging as Chaveesuk and Smith use it: a polynomial drift, and a covariance of limited reach."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from dfk_core.errors import FitError, InputError, suggest
from dfk_core.kriging.kernels import Array, Kernel
from dfk_core.kriging.polynomial import PolynomialModel, independent_terms
from dfk_core.kriging.solver import IntrinsicSystem, SingularSystemError, cholesky
from dfk_core.kriging.trend import drift_matrix

__all__ = ["DualKriging"]

MAX_POINTS = 2000
DRIFTS = {"constant": 0, "linear": 1, "quadratic": 2, "cubic": 3}
# Distances of influence to try, as shares of the coded cube's diagonal. Beyond the diagonal every
# distance gives the same estimates, unless the drift is constant.
_SHARES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0)


class Nugget(Kernel):
    """No correlation at all (equation 16), which leaves least squares on the drift."""

    name = "nugget"
    practical_range = 1.0

    def correlation(self, r: ArrayLike) -> Array:
        return np.zeros(np.shape(r))


class Linear(Kernel):
    """Equation 17."""

    name = "linear"
    practical_range = 1.0

    def correlation(self, r: ArrayLike) -> Array:
        return 1.0 - np.minimum(r, 1.0)


class Cubic(Kernel):
    """Equation 18."""

    name = "cubic"
    practical_range = 1.0

    def correlation(self, r: ArrayLike) -> Array:
        r = np.minimum(r, 1.0)
        return 1.0 - r * r * (3.0 - 2.0 * r)


# Kept apart from the emulator's kernels, since they are not positive definite in general.
COVARIANCES: dict[str, Kernel] = {kernel.name: kernel for kernel in (Nugget(), Linear(), Cubic())}


@dataclass(frozen=True)
class _Trial:
    kernel: Kernel
    distance: float
    system: IntrinsicSystem
    errors: Array
    variances: Array
    valid: bool


class DualKriging(PolynomialModel):
    """Dual kriging: a polynomial drift, with a covariance that reaches a limited distance.

    A covariance or a distance that is left open is chosen by leave-one-out error, among those that are valid
    at the data.

    Parameters
    ----------
    drift : {"constant", "linear", "quadratic", "cubic"}
    covariance : {"auto", "nugget", "linear", "cubic"}
    distance : float, optional
        The distance of influence, between inputs scaled to [-1, 1].
    categorical : sequence of int
        The columns of X whose numbers are mere labels.
    """

    kind = "dual"

    def __init__(
        self,
        *,
        drift: str = "quadratic",
        covariance: str = "auto",
        distance: float | None = None,
        categorical: Sequence[int] = (),
    ) -> None:
        if drift not in DRIFTS:
            raise InputError(f"There is no drift '{drift}'. {suggest(drift, DRIFTS)}")
        if covariance not in (known := ["auto", *COVARIANCES]):
            raise InputError(f"There is no covariance '{covariance}'. {suggest(covariance, known)}")
        if distance is not None and not 0 < distance < math.inf:
            raise InputError(f"The distance of influence must be above 0, not {distance:g}.")
        self.drift, self.covariance, self.distance, self.categorical = (
            drift,
            covariance,
            distance,
            categorical,
        )

    def settings(self) -> dict[str, Any]:
        return {
            "drift": self.drift,
            "covariance": self._chosen.kernel.name,
            "distance": self._chosen.distance,
        }

    def summary(self) -> dict[str, Any]:
        summary = super().summary() | self.settings()
        return summary | {"distance": None} if summary["covariance"] == "nugget" else summary

    def _fit(self, coded: Array, values: Array) -> None:
        if len(coded) > MAX_POINTS:
            raise FitError(
                f"Dual kriging takes at most {MAX_POINTS:,} distinct points, not {len(coded):,}. "
                "Use the default emulator or regression."
            )
        wanted = self.coding.terms(coded, DRIFTS[self.drift])
        if len(wanted) >= len(coded):
            raise FitError(
                f"A {self.drift} drift in these factors has {len(wanted):,} terms, so it needs at least "
                f"{len(wanted) + 1:,} distinct points, and there are {len(coded):,}. Use a lower drift."
            )
        self.terms = independent_terms(coded, wanted)
        if aliased := len(wanted) - len(self.terms):
            self.notes.append(
                f"These points cannot tell {aliased} of the drift's {len(wanted)} terms from earlier ones. "
                "They are left out, and their effects are counted in the others'."
            )
        self._coded = coded
        self._chosen = chosen = self._choose(coded, values)
        if not chosen.valid:
            self.notes.append(
                f"The {chosen.kernel.name} covariance with a distance of {chosen.distance:g} is not positive "
                "definite at these points, so estimates may swing. Leave the distance open."
            )
        self._weights, self.coefficients = chosen.system.dual(values)
        self.errors = chosen.errors
        # The paper's covariances have no scale. This one makes the leave-one-out errors' sd come true.
        self._sill = float(np.nanmean(chosen.errors**2 / np.abs(chosen.variances)))

    def _choose(self, coded: Array, values: Array) -> _Trial:
        drift, lags = drift_matrix(coded, self.terms), cdist(coded, coded)
        basis = np.linalg.qr(drift)[0]
        # A point that alone decides a term of the drift cannot be left out.
        testable = (basis**2).sum(axis=1) < 1 - 1e-8
        diagonal = 2 * math.sqrt(coded.shape[1])
        distances = [self.distance] if self.distance else [share * diagonal for share in _SHARES]
        best, least = None, (True, math.inf)
        for name in COVARIANCES if self.covariance == "auto" else [self.covariance]:
            for distance in distances[-1:] if name == "nugget" else distances:
                covariance = COVARIANCES[name].correlation(lags / distance)
                np.fill_diagonal(covariance, 1.0)
                valid = _is_valid(covariance, basis)
                if not valid and not least[0]:
                    continue
                try:
                    system = IntrinsicSystem(covariance, drift)
                except SingularSystemError:
                    continue
                errors, variances = np.where(testable, system.leave_one_out(values), np.nan)
                score = float(np.sqrt(np.nanmean(errors**2)))
                # A gain within rounding is a tie, which the simpler and earlier choice keeps.
                if (not valid, score * (1 + 1e-6) + 1e-12 * values.std()) < least:
                    best = _Trial(COVARIANCES[name], distance, system, errors, variances, valid)
                    least = (not valid, score)
        if best is None:
            raise FitError(
                "The dual kriging system is singular. Try another covariance or a shorter distance."
            )
        return best

    def _predict(self, coded: Array, with_sd: bool) -> tuple[Array, Array]:
        chosen, drift = self._chosen, drift_matrix(coded, self.terms)
        cross = chosen.kernel.matrix(self._coded, coded, chosen.distance)
        mean = self._weights @ cross + drift @ self.coefficients
        variance = chosen.system.variance(1.0, cross, drift) if with_sd and len(coded) else np.empty(0)
        return mean, np.sqrt(self._sill * np.abs(variance))


def _is_valid(covariance: Array, basis: Array) -> bool:
    """Whether every combination of the data that cancels the drift has a positive variance."""
    left = covariance - basis @ (basis.T @ covariance)
    try:
        cholesky(left - (left @ basis - basis) @ basis.T)
    except SingularSystemError:
        return False
    return True

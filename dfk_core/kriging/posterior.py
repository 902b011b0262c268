"""The process given the data, exactly. Variances are in units of the process variance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dfk_core.kriging.kernels import Array
from dfk_core.kriging.prior import Covariance
from dfk_core.kriging.solver import KrigingSystem
from dfk_core.kriging.trend import Term, drift_matrix


def chunks(count: int, width: int) -> Iterator[slice]:
    """Slices of `count` rows, each small enough that a matrix `width` wide takes a few megabytes."""
    size = max(2**18 // width, 512)
    return (slice(start, start + size) for start in range(0, count, size))


def jitter(size: int) -> float:
    """The least nugget that rounding in a correlation matrix of this size allows."""
    return 2e-15 * max(size, 100)


@dataclass(frozen=True)
class ExactPosterior:
    prior: Covariance
    terms: list[Term]
    points: Array
    values: Array
    system: KrigingSystem

    @classmethod
    def given(
        cls, prior: Covariance, terms: list[Term], points: Array, values: Array, noise: Array
    ) -> ExactPosterior:
        covariance = prior.within(points, noise + jitter(len(points)))
        return cls(prior, terms, points, values, KrigingSystem(covariance, drift_matrix(points - 0.5, terms)))

    @property
    def jitter(self) -> float:
        return jitter(len(self.points))

    def extended(self, points: Array, values: Array, noise: Array) -> ExactPosterior:
        """The posterior with new points, at the cost of their rows alone."""
        cross, drift = self._cross(points)
        return replace(
            self,
            points=np.vstack([self.points, points]),
            values=np.concatenate([self.values, values]),
            system=self.system.extended(cross, self.prior.within(points, noise + self.jitter), drift),
        )

    @cached_property
    def _dual(self) -> tuple[Array, Array]:
        return self.system.dual(self.values)

    def predict(self, points: Array, with_variance: bool) -> tuple[Array, Array]:
        mean, variance = np.empty(len(points)), np.zeros(len(points))
        dual, coefficients = self._dual
        for rows in chunks(len(points), len(self.points)):
            cross, drift = self._cross(points[rows])
            mean[rows] = dual @ cross + drift @ coefficients
            if with_variance:
                variance[rows] = self.system.variance(1.0, cross, drift)
        return mean, variance

    def covariance(self, a: Array, b: Array) -> Array:
        gained_a, lost_a = self.system.reduction(*self._cross(a))
        gained_b, lost_b = (gained_a, lost_a) if b is a else self.system.reduction(*self._cross(b))
        matrix = self.prior.between(a, b)
        matrix -= np.vstack([gained_a, -lost_a]).T @ np.vstack([gained_b, lost_b])
        return matrix

    def leave_one_out(self) -> tuple[Array, Array]:
        return self.system.leave_one_out(self.values)

    def _cross(self, points: Array) -> tuple[Array, Array]:
        return self.prior.between(points, self.points).T, drift_matrix(points - 0.5, self.terms)

"""The emulator as a weighted average of two Gaussian processes: along the axes, and in learned directions.

Each has a weight that falls with its cross-validation error, as in Goel, Haftka, Shyy and Queipo (2007).
The average's error is that of the mixture, so where the two disagree its intervals widen.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dfk_core.kriging.cross_validation import cross_validate
from dfk_core.kriging.data import Sample
from dfk_core.kriging.estimation import Settings, estimate, estimate_directions, fitting_order
from dfk_core.kriging.fitted import FEW, Fitted, LeaveOneOut
from dfk_core.kriging.interval_scale import grid_factors
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.solver import SingularSystemError, square_root

# A weight is inversely proportional to this power of the error. From 4 to 8 the development half of the
# benchmark shows little difference. A member with less than the least weight is not worth its time.
_POWER, _LEAST_WEIGHT = 4, 0.05
# Beyond _MOST_AVERAGED points, the better structure is chosen on a subset and only that one is fitted.
_MOST_AVERAGED, _SUBSET = 768, 512
# With fewer points a factor, learned directions only fit the design's accidents.
_POINTS_PER_FACTOR, _LEAST_POINTS = 5, 12
# The structures are sought again when the runs have grown by this ratio, up to FEW points and beyond.
_SEARCH_FEW_AT, _SEARCH_AT = 1.5, 3.0


@dataclass(frozen=True)
class Ensemble:
    """Fitted processes, the heaviest first. Methods take points (m, d) in the units of the data."""

    members: tuple[Fitted, ...]
    weights: tuple[float, ...] = (1.0,)

    @classmethod
    def afresh(cls, sample: Sample, settings: Settings) -> Ensemble:
        if settings.structure == "axes":
            return cls((Fitted.afresh(sample, settings),))
        if len(sample) > _MOST_AVERAGED:
            return cls((_chosen_on_a_subset(sample, settings),))
        axes = Fitted.afresh(sample, settings)
        if not _can_cross_validate(axes):
            return cls((axes,))
        members = [axes, *_directional(axes, settings)]
        judged = [cross_validate(member, settings) for member in members]
        errors = np.array([error for _, error in judged]) + 1e-300
        weights = (errors.min() / errors) ** _POWER
        kept = [k for k in np.argsort(-weights, kind="stable") if weights[k] >= _LEAST_WEIGHT * weights.sum()]
        return cls(tuple(judged[k][0] for k in kept), tuple((weights[kept] / weights[kept].sum()).tolist()))

    def updated(self, sample: Sample, settings: Settings) -> Ensemble:
        """The model for `sample`, with as little work as keeps it sound."""
        leader = self.members[0]
        if settings.structure == "axes":
            return Ensemble((leader.updated(sample, settings),))
        growth = _SEARCH_FEW_AT if len(sample) <= FEW else _SEARCH_AT
        if sample.runs >= growth * leader.searched_at or not leader.can_continue(sample):
            return Ensemble.afresh(sample, settings)
        members = self.members if len(sample) <= _MOST_AVERAGED else self.members[:1]
        weights = self.weights if len(members) > 1 else (1.0,)
        return Ensemble(tuple(member.continued(sample, settings) for member in members), weights)

    def mean(self, points: Array) -> Array:
        return self._average([member.mean(points) for member in self.members])

    def mean_and_sd(self, points: Array) -> tuple[Array, Array]:
        return self._mixture(*zip(*(member.mean_and_sd(points) for member in self.members), strict=True))

    def noise_sd(self, points: Array) -> Array:
        sds = []
        for member in self.members:
            scaled = member.parameters.scaling(points)
            sds.append(member.noise_sd(scaled, member.level(scaled)))
        return self._average(sds)

    def covariance(self, points: Array, split: int | None) -> Array:
        """The errors' covariance between the points before and after `split`, or else among them all."""
        first, second = (slice(None),) * 2 if split is None else (slice(split), slice(split, None))
        mean, matrices = self.mean(points), []
        for member in self.members:
            # Scaled together, so that a category that is new to the model is the same one in both parts.
            scaled = member.parameters.scaling(points)
            level = member.level(scaled)
            slope, offset = member.parameters.transform.slope(level), member.response(scaled, level) - mean
            a, b = (scaled, scaled) if split is None else (scaled[first], scaled[second])
            matrix = slope[first, None] * member.covariance(a, b) * slope[second]
            matrices.append(matrix + np.outer(offset[first], offset[second]))
        return self._average(matrices)

    def draws(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Joint draws (size, m), each from one member."""
        drawn = np.empty((size, len(points)))
        several = len(self.members) > 1
        source = rng.choice(len(self.members), size, p=self.weights) if several else np.zeros(size)
        for number, member in enumerate(self.members):
            scaled, rows = member.parameters.scaling(points), source == number
            root = square_root(member.covariance(scaled, scaled))
            errors = rng.standard_normal((rows.sum(), root.shape[1])) @ root.T
            drawn[rows] = member.response(scaled, member.level(scaled), errors)
        return drawn

    def leave_one_out(self) -> LeaveOneOut:
        each = [member.leave_one_out() for member in self.members]
        mean, sd = self._mixture([one.mean for one in each], [one.sd for one in each])
        observed = each[0].observed
        return LeaveOneOut(observed, mean, sd, float(np.sqrt(np.mean((observed - mean) ** 2))))

    def _average(self, values: Sequence[Array]) -> Array:
        # As offsets from the first, so that members which agree give exactly their common value.
        others = zip(self.weights[1:], values[1:], strict=True)
        return values[0] + sum(weight * (value - values[0]) for weight, value in others)

    def _mixture(self, means: Sequence[Array], sds: Sequence[Array]) -> tuple[Array, Array]:
        if len(means) == 1:
            return means[0], sds[0]
        mean = self._average(means)
        return mean, np.sqrt(
            self._average([sd**2 + (own - mean) ** 2 for own, sd in zip(means, sds, strict=True)])
        )


def _can_cross_validate(axes: Fitted) -> bool:
    """Not on a grid, where the points at a left-out point's levels give it away."""
    sample, categorical = axes.sample, axes.parameters.scaling.categorical
    enough = len(sample) >= _LEAST_POINTS and np.ptp(sample.means) > 0
    return bool(enough and not grid_factors(axes.posterior.points, categorical))


def _directional(axes: Fitted, settings: Settings) -> list[Fitted]:
    """The directional model, if the data can bear one."""
    numeric = (np.ptp(axes.posterior.points, axis=0) > 1e-9) & ~axes.parameters.scaling.categorical
    if not numeric.any() or len(axes.sample) < _POINTS_PER_FACTOR * numeric.sum():
        return []
    try:
        found = estimate_directions(axes.sample, settings, axes.parameters, axes.shapes)
        return [replace(axes, parameters=found).checked()] if found else []
    except SingularSystemError:
        return []


def _chosen_on_a_subset(sample: Sample, settings: Settings) -> Fitted:
    subset = sample.take(fitting_order(sample.points, settings.seed)[:_SUBSET])
    if subset.replicated != sample.replicated:
        return Fitted.afresh(sample, settings)
    best = Ensemble.afresh(subset, settings).members[0].parameters
    if not best.scaling.knows(sample.points):
        return Fitted.afresh(sample, settings)
    return Fitted(
        sample, *estimate(sample, settings, best), (len(sample),), sample.runs, sample.runs
    ).checked()

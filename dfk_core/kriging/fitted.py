"""A fitted emulator, as an immutable value: data and parameters, and what follows from them alone."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from dfk_core.kriging.data import Sample, distinct_rows
from dfk_core.kriging.estimation import MOST_EXACT, Parameters, Settings, estimate
from dfk_core.kriging.interval_scale import IntervalScale, scale_intervals, variance_between_levels
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.local import LocalPosterior
from dfk_core.kriging.posterior import ExactPosterior
from dfk_core.kriging.solver import SingularSystemError

# Up to FEW points, parameters are estimated after every batch, which takes milliseconds, and the kernel,
# trend and transform are chosen again as the runs double. Beyond, each waits until the runs have grown by
# its ratio here, so that all the refits of a campaign cost a few times one fit.
FEW, _ESTIMATE_AT, _SEARCH_AT = 128, 1.5, 3.0
# Beyond FEW, a model whose leave-one-out error is below this share of the sd is revised, not replaced.
_GOOD = 0.01
# The mean squared standardised error at new points that shows the parameters to be stale.
_SURPRISE = 9.0


@dataclass(frozen=True)
class LeaveOneOut:
    """Each distinct point's mean response, and its estimate from the other points.

    `sd` is that of `observed - mean`, so it includes the noise in `observed`.
    """

    observed: Array
    mean: Array
    sd: Array
    rmse: float


@dataclass(frozen=True)
class Fitted:
    """`shapes` is each point's relative noise variance. `steps` are the sizes through which the
    factorisation grew: replaying them gives a loaded model the same rounding as the one that was saved.
    `optimism` is how many times larger cross-validation errors were when the parameters were refitted.
    """

    sample: Sample
    parameters: Parameters
    shapes: Array
    steps: tuple[int, ...]
    estimated_at: float
    searched_at: float
    optimism: float = 1.0

    @classmethod
    def afresh(cls, sample: Sample, settings: Settings) -> Fitted:
        runs = sample.runs
        return cls(sample, *estimate(sample, settings), (len(sample),), runs, runs).checked()

    def updated(self, sample: Sample, settings: Settings) -> Fitted:
        """The model along the axes for `sample`, with as little work as keeps it sound."""
        few = len(sample) <= FEW
        revising = sample.runs >= (2.0 if few else _SEARCH_AT) * self.searched_at
        if not self.can_continue(sample) or (
            revising and (few or self.leave_one_out().rmse > _GOOD * self.sample.means.std())
        ):
            return Fitted.afresh(sample, settings)
        return self.continued(sample, settings, revising)

    def can_continue(self, sample: Sample) -> bool:
        """Whether `sample` adds to this model's data without changing their kind."""
        old = self.sample
        return bool(
            sample.continues(old)
            and sample.runs >= self.estimated_at
            and sample.replicated == old.replicated
            and self.parameters.scaling.knows(sample.points)
            and np.ptp(old.means)
        )

    def continued(self, sample: Sample, settings: Settings, revising: bool = False) -> Fitted:
        """The model for more data, which keeps its kernel and trend unless it is `revising` them."""
        old, parameters, runs = self.sample, self.parameters, sample.runs
        few = len(sample) <= FEW
        points = parameters.scaling(sample.points[len(old) :])
        shape = parameters.noise_shape
        shapes = np.append(self.shapes, shape(points, self.level(points)) if shape else np.ones(len(points)))
        stale = revising or runs > (1.0 if few else _ESTIMATE_AT) * self.estimated_at
        if not stale and parameters.transform.accepts(sample.means):
            with suppress(SingularSystemError):
                if grown := self._grown(sample, points, shapes):
                    return grown.checked()
        found = estimate(sample, settings, parameters, shapes, revising)
        searched_at = runs if revising else self.searched_at
        return Fitted(sample, *found, (len(sample),), runs, searched_at, self.optimism).checked()

    def _grown(self, sample: Sample, points: Array, shapes: Array) -> Fitted | None:
        """The model with the same parameters, unless they fail to explain the new `points`."""
        old, grown = self.sample, replace(self, sample=sample, shapes=shapes, steps=(len(sample),))
        n = len(old)
        values, noise = self.parameters.transform.forward(sample.means[n:]), grown.noise[n:]
        level, variance = self.latent(points)
        if np.sum((values - level) ** 2 / (variance + self.variance * noise)) > _SURPRISE * len(points):
            return None
        same = np.array_equal(sample.counts[:n], old.counts) and np.array_equal(sample.means[:n], old.means)
        if same and isinstance(self.posterior, ExactPosterior) and n < len(sample) <= MOST_EXACT:
            grown = replace(grown, steps=(*self.steps, len(sample)))
            vars(grown)["posterior"] = self.posterior.extended(points, values, noise)  # fills the cache
        return grown

    def checked(self) -> Fitted:
        """Factorise now, so that a failure belongs to fitting and not to a later prediction."""
        _ = self.variance
        return self

    @cached_property
    def noise(self) -> Array:
        return self.parameters.nugget * self.shapes / self.sample.counts

    @cached_property
    def posterior(self) -> ExactPosterior | LocalPosterior:
        parameters = self.parameters
        data = (
            parameters.scaling(self.sample.points),
            parameters.transform.forward(self.sample.means),
            self.noise,
        )
        if len(self.sample) > MOST_EXACT:
            return LocalPosterior(parameters.prior, parameters.terms, *data)
        posterior = ExactPosterior.given(
            parameters.prior, parameters.terms, *(a[: self.steps[0]] for a in data)
        )
        for start, stop in pairwise(self.steps):
            posterior = posterior.extended(*(a[start:stop] for a in data))
        return posterior

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        if len(self.sample) <= len(self.parameters.terms):
            return np.zeros(len(self.sample)), 1.0 + self.noise
        return self.posterior.leave_one_out()

    @cached_property
    def variance(self) -> float:
        """The process variance, by restricted maximum likelihood."""
        sample, parameters = self.sample, self.parameters
        errors, variances = self.left_out
        squares = float((errors / variances) @ self.posterior.values)
        if sample.replicated:
            scatter = parameters.transform.scatter(sample.means, sample.scatter)
            squares += float((scatter / self.shapes).sum()) / parameters.nugget
        return max(squares, 0.0) / max(sample.runs - len(parameters.terms), 1.0)

    @cached_property
    def interval_scale(self) -> IntervalScale:
        found = scale_intervals(*self.left_out, self.noise, self.variance, self.parameters, self.sample.runs)
        if (more := self.optimism**2 / found.allowance) > 1.0:
            found = replace(found, variance=found.variance * more, allowance=self.optimism**2)
        posterior = self.posterior
        data = posterior.points, posterior.values, self.noise
        between = variance_between_levels(posterior.prior, posterior.terms, *data, self.variance)
        return replace(found, variance=max(found.variance, found.allowance * between))

    def mean(self, points: Array) -> Array:
        """The mean response at points in the data's units."""
        scaled = self.parameters.scaling(points)
        return self.response(scaled, self.level(scaled))

    def mean_and_sd(self, points: Array) -> tuple[Array, Array]:
        scaled = self.parameters.scaling(points)
        level, variance = self.latent(scaled)
        return self.response(scaled, level), self.parameters.transform.sd(level, np.sqrt(variance))

    def level(self, points: Array) -> Array:
        """The transformed response's mean at scaled points."""
        return self.posterior.predict(points, with_variance=False)[0]

    def latent(self, points: Array) -> tuple[Array, Array]:
        """That mean, and its error's variance, scaled for 95% intervals."""
        level, variance = self.posterior.predict(points, with_variance=True)
        variance = self.interval_scale.variance * np.maximum(variance, self.posterior.jitter)
        return level, variance + self._unresolved(points, level)

    def covariance(self, a: Array, b: Array) -> Array:
        """The errors' joint covariance, whose diagonal is `latent`'s variance."""
        matrix = self.interval_scale.variance * self.posterior.covariance(a, b)
        places = distinct_rows(np.vstack([a, b]))[1]
        rows, columns = np.nonzero(places[: len(a), None] == places[len(a) :])
        floor = self.interval_scale.variance * self.posterior.jitter
        unresolved = self._unresolved(a[rows], self.level(a[rows]))
        matrix[rows, columns] = np.maximum(matrix[rows, columns], floor) + unresolved
        return matrix

    def _unresolved(self, points: Array, level: Array) -> Array:
        """The part of the nugget that may be fine structure, and so counts as error in the mean."""
        return self.interval_scale.unresolved * self.noise_at(points, level)

    def response(self, points: Array, level: Array, errors: Array | float = 0.0) -> Array:
        """The mean response in its own units. What was transformed is the mean of each point's runs."""
        noise = self.noise_at(points, level) * np.mean(1.0 / self.sample.counts)
        return self.parameters.transform.mean(level + errors, np.sqrt(noise))

    def shape_at(self, points: Array, level: Array) -> Array:
        shape = self.parameters.noise_shape
        return shape(points, level) if shape else np.ones(len(points))

    def noise_at(self, points: Array, level: Array) -> Array:
        """One run's noise variance on the transformed scale."""
        return self.variance * self.parameters.nugget * self.shape_at(points, level)

    def noise_sd(self, points: Array, level: Array) -> Array:
        """One run's sd in the response's units, without what `latent` counts as error in the mean."""
        variance = (1.0 - self.parameters.doubt) * self.noise_at(points, level)
        return self.parameters.transform.sd(level, np.sqrt(variance))

    def leave_one_out(self) -> LeaveOneOut:
        transform, observed = self.parameters.transform, self.sample.means
        errors, variances = self.left_out
        level = self.posterior.values - errors
        mean = transform.mean(level, np.sqrt(self.variance * self.noise))
        signal = np.maximum(variances - self.noise, 0.0)
        variances = self.interval_scale.variance * signal + self.variance * self.noise
        rmse = float(np.sqrt(np.mean((observed - mean) ** 2)))
        return LeaveOneOut(observed.copy(), mean, transform.sd(level, np.sqrt(variances)), rmse)

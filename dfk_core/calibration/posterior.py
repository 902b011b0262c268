"""The posterior of the parameters, given the observations and the runs so far."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import optimize

from dfk_core.calibration.emulator import ResponseEmulator, Settings
from dfk_core.calibration.failures import FailingRegion
from dfk_core.calibration.likelihood import ResponseLikelihood
from dfk_core.calibration.problem import Mask, Problem, Runs
from dfk_core.calibration.sampler import Population, bridge, disagreement, moved, sample
from dfk_core.errors import FitError
from dfk_core.kriging.kernels import Array

# Independent populations must agree this well (R-hat) before their draws are an answer.
MOST_DISAGREEMENT = 1.02
_POPULATIONS = 4
# The particles and moves of each population, in successive attempts to converge. Each particle gives a
# draw in each round.
_ATTEMPTS = ((250, 2), (500, 6), (1500, 20))
_ROUNDS = 3
_MOST_DRAWS = 4000
_QUICK_PARTICLES = 160
# Among hundreds of draws from a peak, the best is seldom this far below its top in log likelihood.
_MISSED_PEAK = 3.0
_QUICK_TERMS, _FULL_TERMS = 3, 24


@dataclass(frozen=True)
class Memory:
    """What one fit hands to the next: the best guess (p,), draws near it, and each emulator's settings.

    A finished calibration also keeps each response's draws of the errors' unknowns, for its predictions.
    """

    guess: list[float]
    around: list[list[float]]
    settings: dict[str, Settings]
    unknowns: dict[str, list[list[float]]] = field(default_factory=dict)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Memory:
        settings = {name: Settings(**fields) for name, fields in stored["settings"].items()}
        return cls(stored["guess"], stored["around"], settings, stored.get("unknowns", {}))


class Posterior:
    """The log posterior in the unit cube of the priors. `quick` takes fewer draws of the errors' unknowns.

    Attributes
    ----------
    guess : (p,) array
        The parameter values at which the emulator fits best by least squares, or, unless `quick`, `memory`'s.
    """

    def __init__(
        self,
        problem: Problem,
        runs: Runs,
        memory: Memory | None,
        rng: np.random.Generator,
        *,
        quick: bool,
        emulators: dict[str, ResponseEmulator] | None = None,
    ) -> None:
        self.problem, self.runs, self._rng = problem, runs, rng
        focus = None if memory is None else np.array(memory.guess)
        settings = {} if memory is None else memory.settings
        self.emulators = emulators or {
            name: ResponseEmulator(problem, runs, name, focus, settings.get(name))
            for name in problem.responses
        }
        usable = np.any([emulator.training.usable for emulator in self.emulators.values()], axis=0)
        self.failing = FailingRegion(problem, runs, usable)
        self.guess = self.least_squares(focus) if quick or focus is None else focus
        around = self.guess[None] if quick or memory is None else np.array(memory.around)
        unknowns: dict[str, int | Array] = dict.fromkeys(
            self.emulators, _QUICK_TERMS if quick else _FULL_TERMS
        )
        if memory:
            unknowns |= {name: np.array(drawn) for name, drawn in memory.unknowns.items()}
        self.likelihoods = {
            name: ResponseLikelihood(
                problem, name, emulator, self.guess, around, unknowns[name], rng, self._setting_effects(name)
            )
            for name, emulator in self.emulators.items()
            if problem.fitted[problem.rows[name].places].any()
        }

    def __call__(self, unit: Array) -> Array:
        return self._total(ResponseLikelihood.__call__, unit)

    def _rough(self, unit: Array) -> Array:
        return self._total(ResponseLikelihood.rough, unit)

    def _with_even_error(self, unit: Array) -> Array:
        return self._total(ResponseLikelihood.with_even_error, unit)

    def _total(self, part: Callable[[ResponseLikelihood, Array], Array], unit: Array) -> Array:
        values = np.sum([part(likelihood, unit) for likelihood in self.likelihoods.values()], axis=0)
        return np.where(self.allows(unit) & ~np.isnan(values), values, -np.inf)

    def allows(self, unit: Array) -> Mask:
        return self.problem.allows(unit) & ~self.failing.holds(unit)

    def sketch(self) -> Population:
        """A small population, which is enough to choose runs by. Its convergence is not checked."""
        width = len(self.guess)
        moves = 2 + width // 4
        return moved(self._rough, self._tempered(_QUICK_PARTICLES + 16 * width, moves), moves, self._rng)

    def _tempered(self, particles: int, moves: int) -> Population:
        """Draws from the rough posterior.

        Where the emulator is unsure the likelihood is flat, and can hold a population back from a narrow
        peak. If the best guess stands above all the draws, another population is led there by the
        emulator's mean, and the one with more evidence is kept.
        """
        first = sample(self._rough, self.prior_draws(particles), moves, self._rng)
        if self._rough(self.guess[None])[0] < first.values.max() + _MISSED_PEAK:
            return first
        led = sample(self._with_even_error, self.prior_draws(particles), moves, self._rng)
        second = bridge(self._with_even_error, self._rough, led, moves, self._rng)
        return max(first, second, key=lambda population: population.log_evidence)

    def converged(self) -> tuple[Array, Array, float]:
        """Draws (m, p), their log posterior and their R-hat. Raises a `FitError` if they do not converge."""
        for particles, moves in _ATTEMPTS:
            populations = [self._draws(particles, moves) for _ in range(_POPULATIONS)]
            r_hat = disagreement([points for points, _ in populations])
            if r_hat.max() <= MOST_DISAGREEMENT:
                points, values = (np.concatenate(part) for part in zip(*populations, strict=True))
                order = self._rng.permutation(len(points))[:_MOST_DRAWS]
                return points[order], values[order], float(r_hat.max())
        raise FitError(
            f"The sampler did not converge: independent populations disagree about "
            f"'{self.problem.parameters.names[int(r_hat.argmax())]}' (R-hat {r_hat.max():.2f}), so "
            "there is no answer to report. Narrow the priors, or fix a parameter that the data cannot "
            "tell from another."
        )

    def _draws(self, particles: int, moves: int) -> tuple[Array, Array]:
        """One population's draws and their log posterior, in all its rounds."""
        moves *= 1 + len(self.guess) // 5
        rounds = [bridge(self._rough, self, self._tempered(particles, moves), moves, self._rng)]
        while len(rounds) < _ROUNDS:
            rounds.append(moved(self, rounds[-1], moves, self._rng))
        return np.vstack([each.points for each in rounds]), np.concatenate([each.values for each in rounds])

    def mode(self, points: Array, values: Array) -> Array:
        """The top of the posterior, climbed from draws (m, p) with log posterior (m,)."""
        best = points[values.argmax()]
        top = self(best[None])[0]
        for shrink in 0.6 ** np.arange(1, 11):
            first, second = self._rng.integers(len(points), size=(2, 64))
            tried = np.clip(best + shrink * (points[first] - points[second]), 0, 1)
            reached = self(tried)
            if reached.max() > top:
                best, top = tried[reached.argmax()], reached.max()
        return best

    def memory(self, guess: Array, points: Array) -> Memory:
        around = points[np.linspace(0, len(points) - 1, 8).astype(int)]
        settings = {name: emulator.settings for name, emulator in self.emulators.items()}
        return Memory(guess.tolist(), around.tolist(), settings)

    def for_rows(self, fitted: Mask, memory: Memory) -> Posterior:
        """The posterior that other rows of the observations give, with the same emulators."""
        problem = replace(self.problem, fitted=fitted)
        return Posterior(problem, self.runs, memory, self._rng, quick=True, emulators=self.emulators)

    def misfit(self, unit: Array) -> Array:
        """A measure (m,) of how badly the emulated model fits the fitted rows, with no discrepancy."""
        total = np.zeros(len(unit))
        for name in self.emulators:
            residuals, declared = self._residuals(name, unit)
            squares = np.sum(residuals**2, axis=1)
            total += squares if declared else residuals.shape[1] * np.log(squares + 1e-300)
        return total

    def _residuals(self, response: str, unit: Array) -> tuple[Array, bool]:
        """The fitted rows' residuals (m, f), and whether a declared noise has standardised them."""
        rows, noise = self.problem.rows[response], self.problem.errors[response].noise_sd
        fitted = self.problem.fitted[rows.places]
        residuals = self.emulators[response].mean(unit)[:, fitted] - rows.values[fitted]
        if noise is None or not noise.value or not rows.values[fitted].any():
            return residuals, False
        sd = noise.at(rows.values[fitted])
        return residuals / np.maximum(sd, 0.01 * sd.mean()), True

    def least_squares(self, focus: Array | None) -> Array:
        """The values (p,) at which the emulated model fits best, sought from the best run or from `focus`."""
        starts = np.unique(np.clip(self.runs.unit[self.runs.ok], 0, 1), axis=0)
        starts = starts if focus is None else np.vstack([focus, starts])
        start = starts[np.argmin(np.where(self.allows(starts), self.misfit(starts), np.inf))]
        weights = {}
        for name in self.emulators:
            residuals, declared = self._residuals(name, start[None])
            if residuals.size:
                weights[name] = 1.0 if declared else 1 / (np.sqrt(np.mean(residuals**2)) + 1e-300)

        def weighted(unit: Array) -> Array:
            return np.hstack([weight * self._residuals(name, unit)[0] for name, weight in weights.items()])

        def slopes(point: Array) -> Array:
            shifts = 1e-4 * np.eye(len(point))
            both = weighted(np.vstack([point + shifts, point - shifts]))
            return (both[: len(point)] - both[len(point) :]).T / 2e-4

        found = optimize.least_squares(
            lambda point: weighted(point[None])[0], start, slopes, (0, 1), ftol=1e-6, xtol=1e-7, max_nfev=25
        ).x
        return found if self.allows(found[None])[0] else start

    def prior_draws(self, count: int) -> Array:
        draws = self._rng.random((count, len(self.guess)))
        allowed = draws[self.allows(draws)]
        for _ in range(200):
            if len(allowed) >= count:
                break
            more = self._rng.random((4 * count, len(self.guess)))
            allowed = np.vstack([allowed, more[self.allows(more)]])
        return np.resize(allowed, draws.shape) if len(allowed) else draws

    def _setting_effects(self, response: str) -> Array | None:
        """What one sd of each uncertain setting does to the model (n, j), by central differences."""
        problem = self.problem
        effects = []
        for name, sd in problem.errors[response].setting_sd.items():
            setting = problem.observed[name].to_numpy(dtype=float)
            ends = []
            for sign in (1, -1):
                shifted = problem.observed.assign(**{name: setting + sign * 0.5 * sd.at(setting)})
                moved = replace(problem, observed=shifted)
                emulator = ResponseEmulator(moved, Runs(moved, self.runs.table), response, self.guess)
                model = np.zeros(len(shifted))
                model[moved.rows[response].places] = emulator.mean(self.guess[None])[0]
                ends.append(model[problem.rows[response].places])
            effects.append(ends[0] - ends[1])
        return np.column_stack(effects) if effects else None

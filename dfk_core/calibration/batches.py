"""Choosing runs: first over the priors, then where the posterior is, and last at the best values."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from dfk_core.calibration.posterior import Memory, Posterior
from dfk_core.calibration.problem import Places, Problem, Runs
from dfk_core.calibration.sampler import Population
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.model import one_thread
from dfk_core.words import counted

# More runs would not change the posterior once the emulator's error moves the log likelihood by less than
# this, and the last batch moved no parameter by more than this many of its sds.
_SMALL_DOUBT = 0.15
_SMALL_MOVE = 0.35
# Each set of parameter values is run at every site if the budget then buys this many sets for each
# parameter, and for one more.
_SETS_EACH = 8
_MOST_CANDIDATES = 300


@dataclass(frozen=True)
class Batch:
    """The next runs, with a column for each factor and parameter.

    `stop` is "settled" or "max_runs" if this batch, which confirms the best values, is the last. `state`
    is plain JSON, and goes to the next call of `next_batch`.
    """

    points: pd.DataFrame
    stop: str | None
    state: dict[str, Any]


def default_budget(problem: Problem) -> int:
    return 40 * (len(problem.parameters) + 1) * min(len(problem.sites), 4)


def check_budget(problem: Problem, budget: int, reserved: int = 0) -> None:
    """`reserved` runs of the budget are spent on something else."""
    least = 2 * len(problem.space) + 6 + reserved
    if budget < least:
        raise InputError(
            f"{counted(budget, 'run')} cannot calibrate {counted(len(problem.parameters), 'parameter')}. "
            f"Allow at least {least}; about {default_budget(problem)} is usual."
        )


def next_batch(problem: Problem, done: pd.DataFrame, budget: int, state: dict[str, Any] | None) -> Batch:
    """Choose what to run next.

    Parameters
    ----------
    problem
    done : DataFrame
        All runs so far, failed ones too, with one row each.
    budget : int
        The most runs in all.
    state : dict or None
        That of the batch before.
    """
    rng = np.random.default_rng([problem.seed, len(done)])
    given = len(done) if state is None else state["given"]
    plan = _Plan(problem, budget - given, len(done) - given)
    runs = Runs(problem, done) if len(done) else None
    succeeded = int(runs.ok.sum()) if runs else 0
    wanted = plan.first_count * plan.width if state is None else plan.least_successes
    if succeeded < wanted and plan.can_go_on:
        points = _new(problem, plan.over_the_prior(rng), done)
        if len(points):
            return Batch(points, None, {"given": given})
    with one_thread():
        posterior = Posterior(problem, runs or Runs(problem, done), memory_of(state), rng, quick=True)
        population = posterior.sketch()
        mode = posterior.mode(population.points, population.values)
        settled = _is_settled(posterior, population, (state or {}).get("centre"))
        state = {
            "given": given,
            "memory": asdict(posterior.memory(mode, population.points)),
            "centre": population.points.mean(axis=0).tolist(),
        }
        if plan.can_go_on and not settled:
            points = _new(problem, plan.near_the_posterior(posterior, population, rng), done)
            if len(points):
                return Batch(points, None, state)
    stop = "settled" if settled or plan.can_go_on else "max_runs"
    return Batch(_new(problem, plan.at_best(mode), done), stop, state)


def memory_of(state: dict[str, Any] | None) -> Memory | None:
    return Memory.from_dict(state["memory"]) if state and "memory" in state else None


def _new(problem: Problem, points: pd.DataFrame, done: pd.DataFrame) -> pd.DataFrame:
    """Without the runs that a deterministic simulator has already made, as it may with whole numbers."""
    if problem.noisy:
        return points
    every = pd.concat([done[list(points.columns)], points]) if len(done) else points
    return points[~every.duplicated().to_numpy()[len(done) :]].reset_index(drop=True)


def emulator_doubt(posterior: Posterior, points: Array) -> float:
    """How far the emulator's error could move the log likelihood, at most draws (m, p) of the posterior."""
    doubts = [likelihood.doubt(points[:_MOST_CANDIDATES]) for likelihood in posterior.likelihoods.values()]
    return float(np.quantile(np.linalg.norm(doubts, axis=0), 0.8))


def _is_settled(posterior: Posterior, population: Population, last_centre: list[float] | None) -> bool:
    if last_centre is None:
        return False
    points = population.points
    moved = np.abs(points.mean(axis=0) - last_centre) > _SMALL_MOVE * points.std(axis=0)
    return not moved.any() and emulator_doubt(posterior, points) < _SMALL_DOUBT


class _Plan:
    """How the budget is spent. `width` is the runs that one choice costs: one, or one at every site."""

    def __init__(self, problem: Problem, budget: int, spent: int) -> None:
        self.problem = problem
        self.left = budget - spent
        self._spent, self._budget = spent, budget
        sites, count = len(problem.sites), len(problem.parameters)
        self.in_sets = sites == 1 or budget >= _SETS_EACH * (count + 1) * sites
        self.width = sites if self.in_sets else 1
        self.confirming = sites if self.in_sets else min(sites, max(budget // 4, 1))
        self._inputs = count if self.in_sets else len(problem.space)
        self.least_successes = (self._inputs + 3) * self.width
        usual = 5 * self._inputs + 3 if self.in_sets else 10 * self._inputs
        self.first_count = max(min(usual, budget // self.width // 3), self._inputs + 3)
        self._affordable = (self.left - self.confirming) // self.width
        self.can_go_on = self._affordable > 0

    def over_the_prior(self, rng: np.random.Generator) -> pd.DataFrame:
        problem = self.problem
        count = min(self.first_count, self._affordable)
        unit = _spread_hypercube(count, len(problem.parameters), rng)
        for _ in range(2000):
            broken = ~problem.allows(unit)
            if not broken.any():
                break
            offered = rng.random((100, unit.shape[1]))
            offered = offered[problem.allows(offered)][: broken.sum()]
            unit[np.flatnonzero(broken)[: len(offered)]] = offered
        else:
            raise InputError("Hardly any parameter values meet the constraints at all the observed sites.")
        if self.in_sets:
            return self._at_sites(unit, np.arange(len(problem.sites)))
        return self._table(unit, np.resize(rng.permutation(len(problem.sites)), count))

    def near_the_posterior(
        self, posterior: Posterior, population: Population, rng: np.random.Generator
    ) -> pd.DataFrame:
        """The best fit, and then in turn the draw about which the emulators know least."""
        problem = self.problem
        # Batches grow with the runs so far, so that the number of fits grows only with their logarithm.
        growth = 1 / 8 if self.in_sets and not problem.noisy else 1 / 3
        count = max(self._inputs // 2 + 2, int(growth * self._spent / self.width))
        count = min(count, self._affordable)
        draws = [rng.permutation(points) for points in (population.points, population.wider)]
        unit = np.vstack(
            [posterior.guess, draws[0][: _MOST_CANDIDATES - 60], draws[1][: 15 + 45 * problem.noisy]]
        )
        unit = problem.parameters.snap(unit)
        site = np.resize(rng.permutation(len(problem.sites)), len(unit))
        covariances = []
        for emulator in posterior.emulators.values():
            process = emulator.process
            sites = problem.site_coordinates[site][:, : process.design.sites.shape[1]]
            covariances.append((process.covariance(sites, problem.coordinates(unit)), process.nugget))
        chosen = _most_informative(covariances, count, repeats=problem.noisy)
        if self.in_sets:
            return self._at_sites(unit[chosen], np.arange(len(problem.sites)))
        return self._table(unit[chosen], site[chosen])

    def at_best(self, mode: Array) -> pd.DataFrame:
        count = max(min(self.confirming, self.left), 0)
        return self._at_sites(mode[None], np.linspace(0, len(self.problem.sites) - 1, count).astype(int))

    def _at_sites(self, unit: Array, sites: Places) -> pd.DataFrame:
        return self._table(np.repeat(unit, len(sites), axis=0), np.tile(sites, len(unit)))

    def _table(self, unit: Array, site: Places) -> pd.DataFrame:
        sites = self.problem.sites.iloc[site].reset_index(drop=True)
        return pd.concat([sites, self.problem.parameters.decode(unit)], axis=1)


def _spread_hypercube(count: int, width: int, rng: np.random.Generator) -> Array:
    """Of some random Latin hypercubes (count, width), the one whose closest points are farthest apart."""
    sampler = qmc.LatinHypercube(width, seed=rng)
    return max((sampler.random(count) for _ in range(30)), key=lambda unit: pdist(unit).min(initial=np.inf))


def _most_informative(covariances: list[tuple[Array, float]], count: int, repeats: bool) -> list[int]:
    """Candidates that each in turn most reduce the variance at all of them (Cohn 1996). The first is 0."""
    matrices = [(matrix.copy(), nugget, max(np.trace(matrix), 1e-300)) for matrix, nugget in covariances]
    chosen: list[int] = []
    for _ in range(count):
        gain = np.zeros(len(matrices[0][0]))
        for matrix, nugget, total in matrices:
            gain += np.einsum("ij,ij->j", matrix, matrix) / (np.maximum(np.diag(matrix), 0) + nugget) / total
        if not repeats:
            gain[chosen] = -1
        best = int(np.argmax(gain)) if chosen else 0
        chosen.append(best)
        for matrix, nugget, _ in matrices:
            matrix -= np.outer(matrix[best], matrix[best]) / (max(matrix[best, best], 0) + nugget)
    return chosen

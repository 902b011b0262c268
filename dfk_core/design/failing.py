"""Where a simulator fails, learnt from its runs and written as conditions on the factors.

Rules are found one at a time (sequential covering). Each is a box or a half-space that holds failed
sites and no site that ran, and it stands only if failures at random would hardly ever give as good a one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree
from scipy.special import expit

from dfk_core.design.constraints import Constraint, quoted_name
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.kriging.data import distinct_rows
from dfk_core.kriging.kernels import Array

Mask = NDArray[np.bool_]

LEVEL = 0.02
"""A bound on the chance that failures at random are taken for a region."""
_MOST_RULES, _MOST_SIDES = 8, 6


@dataclass(frozen=True)
class FailingRegion:
    """The region where a simulator fails.

    Attributes
    ----------
    rules : tuple of str
        Conditions on the factors, in the syntax of constraints. The region is where any of them holds.
    sites : ndarray of shape (n, d)
        The sites that ran and those that failed within the region, in the unit cube.
    failed : ndarray of shape (n,)
        1 for a site at which every run failed, else 0.
    """

    rules: tuple[str, ...]
    sites: Array
    failed: Array

    @property
    def description(self) -> str:
        return ", or where ".join(self.rules)

    @property
    def constraints(self) -> list[str]:
        """The constraints that keep a design out of the region."""
        return [f"not ({rule})" for rule in self.rules]

    def covers(self, space: FactorSpace, points: Array) -> Mask:
        """Whether a rule holds at each point (m, d) of the unit cube."""
        return ~FactorSpace(space.factors).subject_to(self.constraints).contains(points)

    def beside_failure(self, space: FactorSpace, points: Array) -> Mask:
        """Whether the site nearest to each point is one that failed."""
        nearest = KDTree(space.positions(self.sites)).query(space.positions(points))[1]
        return np.asarray(self.failed[nearest] > 0)

    def to_avoid(self, space: FactorSpace, points: Array) -> Mask:
        """Where a design should not go. It may try the rules' edges, which corrects those drawn too wide."""
        return self.covers(space, points) & self.beside_failure(space, points)


def find_failing_region(
    space: FactorSpace, runs: pd.DataFrame, failed: ArrayLike, level: float = LEVEL
) -> FailingRegion | None:
    """The region that explains the `failed` rows (n,) of `runs`, or None if they look like chance."""
    failures = np.asarray(failed, dtype=bool)
    if not space or failures.all() or not failures.any():
        return None
    points = space.encode(runs)
    first, place = distinct_rows(points)
    sites, bad = runs.iloc[first], np.bincount(place, weights=~failures) == 0
    rules: list[str] = []
    left = np.ones(len(sites), dtype=bool)
    while len(rules) < _MOST_RULES and bad[left].any():
        # Once one rule has shown that failures depend on the place, the next needs less proof.
        rule = _best_rule(space, sites[left], bad[left], math.sqrt(level) if rules else level)
        if rule is None:
            break
        rules.append(rule.text)
        left &= ~rule.holds(sites)
    if not rules:
        return None
    known = ~bad | ~left
    return FailingRegion(tuple(rules), points[first][known], bad[known].astype(float))


def _best_rule(space: FactorSpace, sites: pd.DataFrame, bad: Mask, level: float) -> Constraint | None:
    best, least = None, math.log(level)
    for text, sides in [*_box(space, sites, bad), *_half_spaces(space, sites, bad)]:
        rule = Constraint.parse(text, space.factors)
        inside = rule.holds(sites)
        chance = _log_chance(len(sites), int(bad.sum()), int(inside.sum()), sides, len(space))
        if bad[inside].all() and chance < least:
            best, least = rule, chance
    return best


def _log_chance(sites: int, failed: int, covered: int, sides: int, factors: int) -> float:
    """The chance that given sites all failed, times the number of rules as simple that cover as many."""
    if not 0 < covered <= failed:
        return math.inf
    rules = math.comb(2 * factors + sides // 4, sides) * math.comb(sites, sides - 1)
    return (
        math.log(max(rules, 1)) + math.log(math.comb(failed, covered)) - math.log(math.comb(sites, covered))
    )


def _box(space: FactorSpace, sites: pd.DataFrame, bad: Mask) -> Iterator[tuple[str, int]]:
    """Add the side with the largest information gain (Quinlan's FOIL) until only failures are inside."""
    inside = np.ones(len(sites), dtype=bool)
    sides: list[str] = []
    while len(sides) < _MOST_SIDES and not bad[inside].all():
        offers = [
            side for f in space.factors for side in _sides(f, sites[f.name].to_numpy()[inside], bad[inside])
        ]
        gain, text = max(offers, default=(0.0, ""))
        if gain <= 0:
            return
        sides.append(text)
        inside &= Constraint.parse(text, space.factors).holds(sites)
    for side in sides.copy():
        rest = " and ".join(other for other in sides if other != side)
        if rest and bad[Constraint.parse(rest, space.factors).holds(sites)].all():
            sides.remove(side)
    yield " and ".join(sides), len(sides)


def _sides(factor: Factor, values: NDArray[np.generic], bad: Mask) -> Iterator[tuple[float, str]]:
    """The best conditions on one factor, with their gains."""
    name = quoted_name(factor.name)
    levels, place = np.unique(values.astype(str) if factor.categorical else values, return_inverse=True)
    if len(levels) < 2:
        return
    failures, totals = np.bincount(place, weights=bad), np.bincount(place)

    def gains(failed: np.ndarray, total: np.ndarray) -> Array:
        return failed * np.log(np.maximum(failed, 0.5) / total / bad.mean())

    if factor.categorical:
        for level, gain in zip(levels.tolist(), gains(failures, 1.0 * totals), strict=True):
            yield float(gain), f"{name} == {level!r}"
        return
    below = np.cumsum(failures)[:-1], np.cumsum(totals)[:-1]
    above = bad.sum() - below[0], len(bad) - below[1]
    for sign, each in (("<", gains(*below)), (">", gains(*above))):
        cut = int(each.argmax())
        yield float(each[cut]), f"{name} {sign} {_round_between(float(levels[cut]), float(levels[cut + 1]))}"


def _half_spaces(space: FactorSpace, sites: pd.DataFrame, bad: Mask) -> Iterator[tuple[str, int]]:
    """Rules on weighted sums of the 2, 3... factors that matter most, with ever more exact weights."""
    labels, columns = [], []
    for factor in space.factors:
        if not factor.categorical and sites[factor.name].nunique() > 1:
            values = sites[factor.name].to_numpy(dtype=float)
            labels.append(f"log({quoted_name(factor.name)})" if factor.log else quoted_name(factor.name))
            columns.append(np.log(values) if factor.log else values)
    if len(columns) < 2:
        return
    every = np.column_stack(columns)
    order = np.argsort(-np.abs(_separating_direction(every, bad) * every.std(axis=0)), kind="stable")
    for size in sorted({*range(2, min(len(order), _MOST_SIDES) + 1), len(order)}):
        chosen = np.sort(order[:size])
        direction = _separating_direction(every[:, chosen], bad)
        if not direction.all():
            continue
        for digits in (1, 2, 3):
            weights = np.array([float(f"{w:.{digits}g}") for w in direction / abs(direction[0])])
            sums = every[:, chosen] @ weights
            edge = sums[~bad].max()
            if (sums > edge).any():
                names = [labels[j] for j in chosen]
                yield _inequality(weights, names, float(edge), float(sums[sums > edge].min())), size


def _separating_direction(values: Array, bad: Mask) -> Array:
    """Logistic regression by Newton's method. With little penalty it nears the widest margin."""
    scale = values.std(axis=0)
    design = np.column_stack([np.ones(len(values)), (values - values.mean(axis=0)) / scale])
    coefficients, weights = np.zeros(design.shape[1]), np.ones(len(bad))
    for step in range(36):
        penalty = max(0.5**step, 1e-3)
        chance = expit(design @ coefficients)
        if step >= 4:
            # A failure deep among sites that ran has another cause, and must not tilt the boundary.
            weights = np.where(bad, np.minimum(10 * chance, 1.0), 1.0)
        gradient = design.T @ (weights * (bad - chance)) - penalty * coefficients
        curvature = (design.T * (weights * chance * (1 - chance))) @ design + penalty * np.eye(len(gradient))
        change = np.linalg.solve(curvature, gradient)
        coefficients += change / max(1.0, np.linalg.norm(change) / (1 + np.linalg.norm(coefficients)))
    return np.asarray(coefficients[1:] / scale)


def _inequality(weights: Array, names: list[str], low: float, high: float) -> str:
    """The weighted sum above a cut between `low` and `high`, turned so that the first weight is 1."""
    sign = ">"
    if weights[0] < 0:
        weights, sign, low, high = -weights, "<", -high, -low
    text = names[0]
    for weight, name in zip(weights[1:], names[1:], strict=True):
        text += f" {'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g}*'}{name}"
    return f"{text} {sign} {_round_between(low, high)}"


def _round_between(low: float, high: float) -> str:
    """The shortest number in the middle half of a gap."""
    middle = (low + high) / 2
    shorter = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return f"{next(value for value in shorter if abs(value - middle) <= (high - low) / 4):.15g}"

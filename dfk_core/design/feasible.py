"""Points spread over the part of a factor space that meets its constraints."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.words import listed

Seed = int | np.random.SeedSequence | np.random.Generator

# Below this share of the cube, a region is too thin for drawing points and rejecting those outside it.
THIN = 0.01
_TRIAL_POINTS = 4096
# Subset simulation keeps this share of its points at each level, so twelve levels reach a share of 4e-9.
_KEPT, _MOST_LEVELS = 0.2, 60
_SWEEPS, _LAST_SWEEPS = 4, 24


def feasible_share(space: FactorSpace) -> float:
    """The share of the factors' ranges that meets the constraints, to about 1%."""
    return float(space.contains(_sobol(space, 0).random(_TRIAL_POINTS)).mean())


def feasible_points(space: FactorSpace, count: int, seed: Seed = 0) -> Array:
    """Points (count, d) of the unit cube, uniform over where the constraints hold, and not snapped.

    They are Sobol points with those outside left out or, in a thin region, the ends of random walks.
    Raises an `InputError` if no point can be found.
    """
    if space.constraints and feasible_share(space) < THIN:
        return _walk_inside(space, max(count, 1024), np.random.default_rng(seed))[:count]
    source = np.random.default_rng(seed) if isinstance(seed, np.random.SeedSequence) else seed
    sequence = _sobol(space, source)
    points = np.empty((0, len(space)))
    while len(points) < count:
        drawn = sequence.random(sequence.num_generated or 1 << (count - 1).bit_length())
        points = np.vstack([points, drawn[space.contains(drawn)]])
    return points[:count]


def farthest_points(space: FactorSpace, candidates: Array, taken: Array, count: int) -> Array:
    """Up to `count` candidates, each in turn the one farthest from those `taken` and those before it."""
    places = space.positions(candidates)
    gaps = KDTree(space.positions(taken)).query(places)[0] if len(taken) else np.full(len(places), np.inf)
    chosen: list[int] = []
    while len(chosen) < count and gaps.max(initial=0.0) > 0:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, cdist(places[chosen[-1:]], places)[0])
    return candidates[chosen]


def central_point(space: FactorSpace) -> Array:
    """The centroid (d,) of where the constraints hold or, if it is not allowed, a point near it that is."""
    points = feasible_points(space, _TRIAL_POINTS)
    centroid = points.mean(axis=0)
    if space.contains(centroid)[0]:
        return np.asarray(centroid)
    return np.asarray(points[cdist([centroid], points).argmin()])


def redrawn(space: FactorSpace, points: Array, axis: int, rng: np.random.Generator) -> Array:
    """Allowed points with one coordinate drawn anew among the values that keep them allowed.

    It is slice sampling with shrinkage (Neal 2003), repeated in case those values form several intervals.
    """
    points = points.copy()
    for _ in range(3):
        low, high = np.zeros(len(points)), np.ones(len(points))
        rows = np.arange(len(points))
        for _ in range(40):
            trial = points[rows]
            trial[:, axis] = rng.uniform(low[rows], high[rows])
            allowed = space.contains(trial)
            points[rows[allowed]] = trial[allowed]
            rows, refused = rows[~allowed], trial[~allowed, axis]
            if not len(rows):
                break
            below = refused < points[rows, axis]
            low[rows[below]] = refused[below]
            high[rows[~below]] = refused[~below]
    return points


def _sobol(space: FactorSpace, seed: int | np.random.Generator) -> Any:
    from scipy.stats import qmc  # Slow to import, and a prediction seldom needs it.

    return qmc.Sobol(len(space), seed=seed)


def _walk_inside(space: FactorSpace, count: int, rng: np.random.Generator) -> Array:
    """Subset simulation (Au and Beck 2001): allow less and less violation, and let the points walk."""
    points = rng.random((count, len(space)))
    # Each constraint counts in units of its usual violation, whatever the units of its sides.
    table = space.decode(points)
    misses = [constraint.violation(table) for constraint in space.constraints]
    usual = [miss[np.isfinite(miss) & (miss > 0)] for miss in misses]
    walk = _Walk(space, [float(np.median(miss)) if len(miss) else 1.0 for miss in usual], rng)
    allowed = np.inf
    for _ in range(_MOST_LEVELS):
        violation = walk.violation(points)
        closer = np.sort(violation[violation < allowed])
        if not len(closer):
            break
        allowed = closer[min(int(_KEPT * count), len(closer) - 1)]
        starts = rng.permutation(np.flatnonzero(violation <= allowed))
        points = walk.moved(points[np.resize(starts, count)], allowed, _SWEEPS if allowed else _LAST_SWEEPS)
        if not allowed:
            if walk.has_room(points):
                return points
            break
    texts = listed(f'"{constraint.text}"' for constraint in space.constraints)
    raise InputError(
        f"No region within the factors' ranges meets {texts}. If an equality ties real factors together, "
        "as with shares that sum to 1, leave one factor out, compute it in the model, and constrain the "
        "others with <=."
    )


class _Walk:
    """Metropolis steps that keep points uniform over where the violation is within a limit."""

    def __init__(self, space: FactorSpace, scales: list[float], rng: np.random.Generator) -> None:
        self.space, self.scales, self.rng = space, scales, rng
        named = {name for constraint in space.constraints for name in constraint.names}
        self.bound = [j for j, name in enumerate(space.names) if name in named]

    def violation(self, points: Array) -> Array:
        factors = self.space.factors
        values = {factors[j].name: factors[j].decode(points[:, j]) for j in self.bound}
        misses = [c.violation(values) / s for c, s in zip(self.space.constraints, self.scales, strict=True)]
        return np.asarray(np.sum(misses, axis=0))

    def moved(self, points: Array, allowed: float, sweeps: int) -> Array:
        """Steps follow the difference of two other points, which fits them to the region's shape."""
        count, dimensions = points.shape
        for step in range(sweeps * (len(self.bound) + 1)):
            difference = points[self.rng.permutation(count)] - points[self.rng.permutation(count)]
            if step % 2:
                difference *= self.rng.random((count, 1)) * 2 / len(self.bound)
            else:
                difference *= np.arange(dimensions) == self.rng.choice(self.bound, size=(count, 1))
            proposed = points + difference
            accepted = ((proposed >= 0) & (proposed <= 1)).all(axis=1) & (self.violation(proposed) <= allowed)
            points = np.where(accepted[:, None], proposed, points)
        free = ~np.isin(np.arange(dimensions), self.bound)
        return np.where(free, self.rng.random(points.shape), points)

    def has_room(self, points: Array) -> bool:
        """False for a surface, which points can reach only to within rounding."""
        nudged = points + 1e-10 * self.rng.standard_normal(points.shape)
        return bool(np.mean(self.violation(nudged) == 0) > 0.5)

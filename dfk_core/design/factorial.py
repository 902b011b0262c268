"""Three-level full and fractional factorial designs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dfk_core.design.grid import Indices, LevelGrid, levels_of
from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array

__all__ = ["Factorial", "factorial_design"]

MAX_POINTS = 100_000
_TRIES = 40


@dataclass(frozen=True)
class Factorial:
    """A full or fractional factorial design.

    Attributes
    ----------
    points : ndarray of shape (n, d)
        In the unit cube.
    fraction : int
        The design has 3^(k - fraction) points for k factors, so a full factorial has a fraction of 0.
    resolution : int or None
        At 3, main effects are told from each other; at 4 also from two-factor interactions; and at 5 those
        interactions from each other. A full factorial has none.
    description : str
        The design in words.
    """

    points: Array
    fraction: int
    resolution: int | None
    description: str


def factorial_design(
    space: FactorSpace, fraction: int | None = None, max_points: int | None = None
) -> Factorial:
    """The 3^(k - fraction) design at each factor's low, middle and high level, and its centre.

    A factor with two levels repeats one of them, and one with more than three categories is crossed with
    the whole design. Points that break the space's constraints are left out.

    Parameters
    ----------
    space : FactorSpace
        The k factors.
    fraction : int, optional
        By default, the least that gives at most `max_points`.
    max_points : int, optional
        The most points that the design may have, up to 100,000.

    Returns
    -------
    Factorial
    """
    levels = []
    for factor in space.factors:
        values = levels_of(factor, 3)
        levels.append(values if factor.categorical else np.unique(values[[0, len(values) // 2, -1]]))
    grid = LevelGrid(space, tuple(levels))
    ternary = [j for j, count in enumerate(grid.shape) if 1 < count <= 3]
    crossed = math.prod(count for count in grid.shape if count > 3)
    k, limit = len(ternary), min(MAX_POINTS, max_points or MAX_POINTS)
    # 3^m runs have room for (3^m - 1) / 2 factors whose main effects are told apart.
    fewest = next(m for m in range(k + 1) if (3**m - 1) // 2 >= k)
    if fraction is not None and not 0 <= fraction <= k - fewest:
        raise InputError(
            f"With {k} three-level factors the fraction is from 0 to {k - fewest}, not {fraction}."
        )

    for p in range(k - fewest + 1) if fraction is None else [fraction]:
        size = grid.size if p == 0 else crossed * 3 ** (k - p)
        if size > limit:
            continue
        name = f"3^{k}" if p == 0 else f"3^({k}-{p})"
        nodes, resolution = (grid.nodes(), None) if p == 0 else _fraction(grid, ternary, k - p)
        kind = "full factorial" if p == 0 else f"fractional factorial of resolution {resolution}"
        centre = np.array(grid.shape) // 2
        if len(nodes) < limit and not (nodes == centre).all(axis=1).any():
            nodes, kind = np.vstack([nodes, centre]), f"{kind}, with its centre"
        shape = name if set(grid.shape) == {3} or p else " x ".join(map(str, grid.shape))
        design = Factorial(
            space.encode(grid.table(nodes)), p, resolution, f"{shape} {kind}: {len(nodes):,} points"
        )
        return _within(design, space.allows(grid.table(nodes)))
    way_out = "a larger fraction" if fraction is not None and fraction < k - fewest else "the sfflhd method"
    raise InputError(
        f"{'The smallest' if fraction is None else 'This'} factorial design has {size:,} points, and the "
        f"limit is {limit:,}. Allow more runs, or use {way_out}."
    )


def _within(design: Factorial, allowed: NDArray[np.bool_]) -> Factorial:
    if allowed.all():
        return design
    if not allowed.any():
        raise InputError(
            f"No point of the {design.description} meets the constraints. Use the sfflhd method."
        )
    kept = (
        f"{design.description}, of which the constraints leave {allowed.sum():,}, so that it is not balanced"
    )
    return Factorial(design.points[allowed], design.fraction, None, kept)


def _fraction(grid: LevelGrid, ternary: list[int], base: int) -> tuple[Indices, int]:
    resolution, generators = next(
        (r, found)
        for r in range(base + 1, 2, -1)
        if (found := _generators(len(ternary), base, r)) is not None
    )
    runs = np.indices((3,) * base).reshape(base, -1).T @ generators.T % 3
    others = [j for j in range(len(grid.shape)) if j not in ternary]
    crossed = np.array(list(np.ndindex(*(grid.shape[j] for j in others))), dtype=np.intp)
    nodes = np.empty((len(crossed), len(runs), len(grid.shape)), dtype=np.intp)
    nodes[:, :, ternary] = runs % [grid.shape[j] for j in ternary]
    nodes[:, :, others] = crossed[:, None, :]
    return np.unique(nodes.reshape(-1, len(grid.shape)), axis=0), resolution


def _generators(factors: int, base: int, resolution: int) -> Indices | None:
    """A vector over GF(3) for each factor, any `resolution - 1` of them independent; None if not found.

    Vectors are added one at a time from those that no `resolution - 2` earlier ones add up to.
    """
    radius = (resolution - 1) // 2
    if sum(math.comb(factors, i) * 2**i for i in range(radius + 1)) > 3**base:
        return None  # Rao's bound
    vectors = np.indices((3,) * base).reshape(base, -1).T
    places = 3 ** np.arange(base)[::-1]
    rng = np.random.default_rng(0)
    for attempt in range(max(2, min(_TRIES, 200_000 // len(vectors)))):
        chosen = list(np.eye(base, dtype=np.intp))
        terms = (vectors > 0).sum(axis=1)  # the fewest chosen vectors that add up to each vector
        while len(chosen) < factors and len(free := np.flatnonzero(terms > resolution - 2)):
            chosen.append(vectors[rng.choice(free) if attempt else free[terms[free].argmax()]])
            for sign in (1, 2):
                terms = np.minimum(terms, terms[(vectors + sign * chosen[-1]) % 3 @ places] + 1)
        if len(chosen) == factors:
            return np.array(chosen)
    return None

"""Main, quadratic and interaction effects, ranked by their standardised coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dfk_core.design.feasible import feasible_points
from dfk_core.design.sfflhd import SFFLHD
from dfk_core.design.space import FactorSpace
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.polynomial import Coding, PolynomialModel, independent_terms
from dfk_core.kriging.trend import drift_matrix

if TYPE_CHECKING:
    from dfk_core.kriging.emulator import Emulator

__all__ = ["Effect", "ranked_effects"]

KINDS = ("main", "quadratic", "interaction", "cubic")


@dataclass(frozen=True)
class Effect:
    """One term of the polynomial, in factors coded from -1 to 1.

    Attributes
    ----------
    kind : {"main", "quadratic", "interaction", "cubic"}
    factors : tuple of str
        The factors in the term.
    coefficient : float
        In the response's units.
    standardised : float
        The coefficient times the term's sd over the response's. So it is how many sd the response moves for
        one sd of the term.
    """

    kind: str
    factors: tuple[str, ...]
    coefficient: float
    standardised: float


def ranked_effects(emulator: Emulator) -> list[Effect]:
    """Effects by kind, the largest of each kind first.

    For dual kriging and regression they are the model's own terms, by least squares at its data. Those are
    the drift's coefficients while the covariance reaches no neighbour; a longer one takes over a part of
    each, which would upset the ranking. Any other model gives the quadratic that is nearest to it over
    the factors' ranges, within their constraints.

    Parameters
    ----------
    emulator : Emulator

    Returns
    -------
    list of Effect
    """
    model, space = emulator.model, emulator.space
    if isinstance(model, PolynomialModel):
        coding, terms = model.coding, model.terms
        coded, values = coding(model.points), model.sample.means
    else:
        points = _everywhere(emulator.domain)
        coding = Coding.spanning(points, space.categorical)
        coded, values = coding(points), model.predict(points)
        terms = independent_terms(coded, coding.terms(coded, 2))
    drift = drift_matrix(coded, terms)
    coefficients = np.linalg.lstsq(drift, values)[0]
    names = [
        space.names[j] if label is None else f"{space.names[j]}={space.factors[j].decode([label])[0]}"
        for j, label in coding.columns
    ]
    varies = np.ptp(values) > 1e-12 * np.abs(values).max()
    scales = drift.std(axis=0) / (values.std() if varies else np.inf)
    effects = [
        Effect(_kind(term), tuple(names[c] for c in term), float(coefficient), float(coefficient * scale))
        for term, coefficient, scale in zip(terms, coefficients, scales, strict=True)
        if term
    ]
    return sorted(effects, key=lambda effect: (KINDS.index(effect.kind), -abs(effect.standardised)))


def _everywhere(space: FactorSpace) -> Array:
    count = max(2048, 2 * len(space) ** 2)
    if space.constraints:
        return space.snap(feasible_points(space, count))
    return space.snap(SFFLHD(len(space), count, seed=0).next_batch())


def _kind(term: tuple[int, ...]) -> str:
    if len(term) == 2:
        return "quadratic" if term[0] == term[1] else "interaction"
    return "main" if len(term) == 1 else "cubic"

"""Factors that did not vary independently in a set of runs, such as shares that sum to 1."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import fdtrc

from dfk_core.kriging.kernels import Array
from dfk_core.words import listed

# A factor is dependent if the others explain this share of its variance, and chance cannot account for
# that. Shares that sum to at most 1 stay below a half.
_EXPLAINED, _CHANCE = 0.6, 1e-6
# A relation that explains this share is a surface, and no longer a matter of correlation.
_EXACT = 0.99
_MOST_ROWS, _MOST_TERMS = 2000, 70
# Among few levels, a fractional factorial ties each factor to products of others by design.
_FEWEST_LEVELS = 6


@dataclass(frozen=True)
class Relation:
    """A regression of one `factor` on `others`, in the `form` "linear", "power" or "quadratic".

    `explained` is its adjusted R squared. Points whose residual exceeds `reach` lie off the runs' surface.
    """

    factor: str
    others: tuple[str, ...]
    form: str
    centre: Array
    scale: Array
    coefficients: Array
    explained: float
    reach: float

    @property
    def exact(self) -> bool:
        return self.explained >= _EXACT

    @property
    def description(self) -> str:
        how = "follows from" if self.exact else "is strongly correlated with"
        return f"{self.factor} {how} {listed(self.others)}"

    def departs(self, table: pd.DataFrame) -> NDArray[np.bool_]:
        """Whether each row lies farther from the relation than the runs do."""
        values = (_values(table, [self.factor, *self.others], self.form) - self.centre) / self.scale
        residuals = values[:, 0] - _terms(values[:, 1:], self.form) @ self.coefficients
        return ~(np.abs(residuals) <= self.reach)


def find_relations(sites: pd.DataFrame) -> list[Relation]:
    """The relations among the numeric columns of a table of distinct sites; none for a sound design."""
    sites = sites.iloc[:: len(sites) // _MOST_ROWS + 1].select_dtypes("number")
    free = [str(name) for name in sites if np.ptp(sites[name].to_numpy()) > 0]
    relations = []
    for least in (_EXACT, _EXPLAINED):
        for factor in reversed(free.copy()):
            others = [name for name in free if name != factor]
            fits = [_regress(sites, factor, others, form) for form in _forms(sites, factor, others)]
            if found := [fit for fit in fits if fit and fit.explained >= least]:
                # The simplest form stands, unless another leaves far less unexplained.
                closest = min(fit.reach for fit in found)
                relations.append(_pruned(sites, next(fit for fit in found if fit.reach <= 2 * closest)))
                free.remove(factor)
    return relations


def _forms(sites: pd.DataFrame, factor: str, others: list[str]) -> list[str]:
    if not others:
        return []
    forms = ["linear"]
    if sites[factor].nunique() >= _FEWEST_LEVELS:
        forms += ["power"] * bool((sites[factor] > 0).all())
        forms += ["quadratic"] * ((len(others) + 1) * (len(others) + 2) // 2 <= _MOST_TERMS)
    return forms


def _regress(sites: pd.DataFrame, factor: str, others: list[str], form: str) -> Relation | None:
    if form == "power":
        others = [name for name in others if (sites[name] > 0).all()]
    values = _values(sites, [factor, *others], form)
    centre, scale = values.mean(axis=0), values.std(axis=0)
    if not others or not scale.all():
        return None
    values = (values - centre) / scale
    terms = _terms(values[:, 1:], form)
    coefficients, _, rank, _ = np.linalg.lstsq(terms, values[:, 0], rcond=1e-9)
    residuals, freedom = values[:, 0] - terms @ coefficients, len(values) - rank
    left = max(float(np.mean(residuals**2)), 1e-30)
    if freedom < 2 or not fdtrc(rank - 1, freedom, (1 - left) / left * freedom / (rank - 1)) < _CHANCE:
        return None
    sd = np.sqrt(left * len(values) / freedom)
    reach = max(1.5 * np.abs(residuals).max(), 4 * sd, 0.01)
    return Relation(factor, tuple(others), form, centre, scale, coefficients, float(1 - sd**2), float(reach))


def _pruned(sites: pd.DataFrame, relation: Relation) -> Relation:
    """The relation without the factors that play no part in it."""
    for name in relation.others:
        rest = [other for other in relation.others if other != name]
        smaller = _regress(sites, relation.factor, rest, relation.form)
        if smaller and 1 - smaller.explained <= 1.2 * (1 - relation.explained) + 1e-12:
            relation = smaller
    return relation


def _values(table: pd.DataFrame, names: list[str], form: str) -> Array:
    values = table[names].to_numpy(dtype=float)
    return np.log(np.where(values > 0, values, np.nan)) if form == "power" else values


def _terms(values: Array, form: str) -> Array:
    pairs = combinations_with_replacement(values.T, 2) if form == "quadratic" else ()
    return np.column_stack([np.ones(len(values)), values, *(a * b for a, b in pairs)])

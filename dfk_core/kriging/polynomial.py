"""What dual kriging and stepwise regression share: inputs coded to [-1, 1], and a polynomial in them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from dfk_core.errors import InputError
from dfk_core.kriging.data import Sample, Scaling, as_points
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.modelfile import State
from dfk_core.kriging.trend import Term, drift_matrix, polynomial_terms

_CHUNK = 2048


@dataclass(frozen=True)
class Coding:
    """Maps each input's range to [-1, 1]. A category becomes an indicator for each of its labels."""

    scaling: Scaling

    @classmethod
    def spanning(cls, points: Array, categorical: Sequence[int]) -> Coding:
        return cls(Scaling.spanning(points, categorical))

    @property
    def columns(self) -> list[tuple[int, float | None]]:
        """The input behind each coded column, and the label if it is an indicator."""
        labels = self.scaling.labels
        return [
            (j, label)
            for j in range(len(self.scaling.low))
            for label in (labels[j].tolist() if j in labels else [None])
        ]

    def __call__(self, points: Array) -> Array:
        if not self.scaling.knows(points):
            raise InputError("A point has a category that the model was not fitted on.")
        coded = 2 * self.scaling(points) - 1
        columns = [coded[:, j] if label is None else points[:, j] == label for j, label in self.columns]
        return np.column_stack(columns).astype(float)

    def terms(self, coded: Array, degree: int) -> list[Term]:
        """The monomials up to `degree`, less powers that an input has too few values to show."""
        columns, labels = self.columns, self.scaling.labels
        highest = [
            len(np.unique(values)) - 1 if label is None else int(label != labels[j][0])
            for values, (j, label) in zip(coded.T, columns, strict=True)
        ]
        return [
            term
            for term in polynomial_terms(len(columns), degree)
            if all(term.count(c) <= highest[c] for c in term)
            and len({columns[c][0] for c in term}) == len(set(term))
        ]


def independent_terms(coded: Array, terms: Sequence[Term]) -> list[Term]:
    """Without each term that, at these points, is a combination of earlier ones."""
    basis = np.empty((min(len(terms), len(coded)), len(coded)))
    kept: list[Term] = []
    for term, column in zip(terms, drift_matrix(coded, terms).T, strict=True):
        left = column
        for _ in range(2):
            left = left - (basis[: len(kept)] @ left) @ basis[: len(kept)]
        if (size := np.linalg.norm(left)) > 1e-7 * np.linalg.norm(column):
            basis[len(kept)] = left / size
            kept.append(term)
    return kept


class PolynomialModel(ABC):
    """A metamodel whose polynomial, `coefficients` for its `terms`, can be read for the factors' effects.

    Repeated rows are averaged. `errors` holds each distinct point's leave-one-out error.
    """

    kind: str
    categorical: Sequence[int]
    sample: Sample
    coding: Coding
    terms: list[Term]
    coefficients: Array
    errors: Array
    notes: list[str]

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments that give this fit again, with nothing left to choose."""

    @abstractmethod
    def _fit(self, coded: Array, values: Array) -> None: ...

    @abstractmethod
    def _predict(self, coded: Array, with_sd: bool) -> tuple[Array, Array]: ...

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to points (n, d) and responses (n,)."""
        self.sample, self.notes = Sample.folding(X, y), []
        self.coding = Coding.spanning(self.sample.points, self.categorical)
        self._fit(self.coding(self.sample.points), self.sample.means)
        return self

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False) -> Array: ...
    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True]) -> tuple[Array, Array]: ...
    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The response (m,) at points (m, d), and on request the sd of its error."""
        coded = self.coding(as_points(X, self.points.shape[1]))
        parts = [self._predict(part, return_std) for part in np.array_split(coded, len(coded) // _CHUNK + 1)]
        mean, sd = (np.concatenate(column) for column in zip(*parts, strict=True))
        return (mean, sd) if return_std else mean

    @property
    def points(self) -> Array:
        if not hasattr(self, "errors"):
            raise InputError(f"This {type(self).__name__} has not been fitted. Call fit(X, y) first.")
        return self.sample.points

    @property
    def cv_rmse(self) -> float:
        """The root mean square of the leave-one-out errors, with the terms and the covariance held."""
        return float(np.sqrt(np.nanmean(self.errors**2)))

    def summary(self) -> dict[str, Any]:
        """The size of the data and what was chosen, as plain values."""
        return {"points": len(self.points), "runs": int(self.sample.runs), "terms": len(self.terms)}

    def to_state(self) -> State:
        """What the model file holds."""
        settings = self.settings() | {"categorical": [int(j) for j in self.categorical]}
        sample = self.sample
        return {"settings": settings, "points": self.points, "means": sample.means, "counts": sample.counts}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The model whose `to_state` this is."""
        rows = np.repeat(np.arange(len(state["means"])), state["counts"].astype(int))
        return cls(**state["settings"]).fit(state["points"][rows], state["means"][rows])

"""Factors in the user's units, and their map to the unit cube where designs and kriging work."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dfk_core.arrays import as_floats, without_gaps
from dfk_core.design.constraints import Constraint
from dfk_core.errors import InputError, suggest
from dfk_core.words import column_key

MAX_FACTORS = 50

# Keeps the ends of the unit interval finite under an unbounded distribution.
_TAIL = 1e-6


@dataclass(frozen=True)
class Factor:
    """One input: a range (`low`, `high`), a list of `levels`, or a frozen SciPy `distribution`.

    Parameters
    ----------
    name : str
        The factor's column in tables.
    low, high : float
        The ends of its range.
    log : bool
        Whether points are spread evenly over the logarithm of the range.
    integer : bool
        Whether it takes only whole numbers.
    levels : tuple, optional
        The only values that it takes. Numbers are ordered; any other levels are categories.
    distribution : frozen scipy.stats distribution, optional
        Points are spread evenly over its quantiles.
    unit : str
        The unit that reports show.
    """

    name: str
    low: float = 0.0
    high: float = 1.0
    log: bool = False
    integer: bool = False
    levels: tuple[Any, ...] | None = None
    distribution: Any = None
    unit: str = ""

    @property
    def categorical(self) -> bool:
        return self.levels is not None and any(isinstance(v, str | bool) for v in self.levels)

    @property
    def size(self) -> float:
        """How many values the factor can take; infinity for a real one."""
        if self.levels is not None:
            return len(self.levels)
        low, high = self.bounds()
        return high - low + 1 if self.integer else math.inf

    def decode(self, unit: ArrayLike) -> NDArray[Any]:
        """Values for coordinates in [0, 1]. Each level or integer gets an equal share."""
        u = without_gaps(unit, "A point")
        if self.levels is not None:
            levels = np.array(self.levels, dtype=object) if self.categorical else np.sort(self.levels)
            return levels[np.clip((u * len(levels)).astype(int), 0, len(levels) - 1)]
        if self.distribution is not None:
            values = self.distribution.ppf(np.clip(u, _TAIL, 1 - _TAIL))
            return np.rint(values).astype(np.int64) if self.integer else values
        low, high = self._edges()
        values = low + u * (high - low)
        values = np.exp(values) if self.log else values
        values = np.where(u <= 0, self.low, np.where(u >= 1, self.high, np.clip(values, self.low, self.high)))
        return np.rint(values).astype(np.int64) if self.integer else values

    def encode(self, values: ArrayLike) -> NDArray[np.float64]:
        """Coordinates of values; outside [0, 1] beyond the range. A category is its share's centre."""
        if self.levels is not None and self.categorical:
            centres = {str(level): (i + 0.5) / len(self.levels) for i, level in enumerate(self.levels)}
            given: list[object] = np.ma.asarray(values, dtype=object).ravel().tolist()
            names = [str(value) for value in given]
            if (unknown := next((n for n in names if n not in centres), None)) is not None:
                raise InputError(f"'{unknown}' is not a level of '{self.name}'. {suggest(unknown, centres)}")
            return np.array([centres[n] for n in names])
        x = as_floats(values)
        if self.levels is not None:
            # Each level lies at the centre of its share, and other values on the lines between them.
            levels = np.sort(np.array(self.levels, dtype=float))
            gaps = np.diff(levels) if len(levels) > 1 else np.ones(1)
            below = np.clip(np.searchsorted(levels, x) - 1, 0, len(gaps) - 1)
            return (0.5 + below + (x - levels[below]) / gaps[below]) / len(levels)
        if self.distribution is not None:
            return np.asarray(self.distribution.cdf(x), dtype=float)
        if self.log and np.any(x <= 0):
            raise InputError(f"'{self.name}' has a log scale, so it cannot be {x.min():g}.")
        low, high = self._edges()
        return ((np.log(x) if self.log else x) - low) / ((high - low) or 1.0)

    def spelling(self, text: str) -> str:
        """The category that `text` names but for case and spaces, if just one does; else `text` itself."""
        names = [str(level) for level in self.levels or ()]
        alike = [name for name in names if column_key(name) == column_key(text)]
        return alike[0] if len(alike) == 1 else text

    def bounds(self) -> tuple[float, float]:
        """The least and greatest value of a numeric factor."""
        low, high = self.decode([0.0, 1.0])
        return float(low), float(high)

    def _edges(self) -> tuple[float, float]:
        margin = 0.5 if self.integer else 0.0
        low, high = self.low - margin, self.high + margin
        return (float(np.log(low)), float(np.log(high))) if self.log else (low, high)


@dataclass(frozen=True)
class FactorSpace:
    """The factors of a study, and the constraints that its sites must meet.

    Parameters
    ----------
    factors : tuple of Factor
        The d factors, in the order of the unit cube's axes.
    constraints : tuple of Constraint
        Add them as text with `subject_to`.

    Examples
    --------
    >>> space = FactorSpace((Factor("sand"), Factor("clay"))).subject_to(["sand + clay <= 1"])
    >>> space.contains([[0.2, 0.3], [0.9, 0.9]]).tolist()
    [True, False]
    """

    factors: tuple[Factor, ...]
    constraints: tuple[Constraint, ...] = ()

    @classmethod
    def spanning(cls, table: pd.DataFrame) -> FactorSpace:
        """The smallest space that holds every row: ranges for numeric columns, levels for the rest."""
        return cls(
            tuple(
                Factor(str(name), float(column.min()), float(column.max()))
                if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
                else Factor(str(name), levels=tuple(sorted({str(v) for v in column})))
                for name, column in table.items()
            )
        )

    def __len__(self) -> int:
        return len(self.factors)

    @property
    def names(self) -> list[str]:
        return [factor.name for factor in self.factors]

    @property
    def categorical(self) -> list[int]:
        """Positions of the factors whose coordinates are labels, with no order."""
        return [i for i, factor in enumerate(self.factors) if factor.categorical]

    @property
    def size(self) -> float:
        """How many different sites there are."""
        return math.prod(factor.size for factor in self.factors)

    def decode(self, unit: ArrayLike) -> pd.DataFrame:
        """A table of factor values for points of shape (n, d) in the unit cube."""
        points = np.atleast_2d(without_gaps(unit, "A point"))
        columns = {f.name: f.decode(points[:, i]) for i, f in enumerate(self.factors)}
        return pd.DataFrame(columns, index=range(len(points)))

    def sites(self, unit: ArrayLike) -> list[dict[str, Any]]:
        """The rows of `decode`, each as a dict of plain Python values."""
        table = self.decode(unit)
        columns = [table[name].tolist() for name in self.names]
        return [dict(zip(self.names, row, strict=True)) for row in zip(*columns, strict=True)]

    def encode(self, table: pd.DataFrame) -> NDArray[np.float64]:
        """Coordinates of shape (n, d) for a table with a column for each factor."""
        columns = [factor.encode(table[factor.name].to_numpy()) for factor in self.factors]
        return np.column_stack(columns) if columns else np.empty((len(table), 0))

    def snap(self, unit: ArrayLike) -> NDArray[np.float64]:
        """The coordinates at which points are really run, once integers and levels are rounded."""
        return self.encode(self.decode(unit))

    def positions(self, unit: ArrayLike) -> NDArray[np.float64]:
        """Snapped points laid out for measuring distances, with any two categories of a factor 1 apart."""
        columns = [
            np.isclose(column[:, None], factor.encode(factor.levels or ())) / math.sqrt(2)
            if factor.categorical
            else column[:, None]
            for factor, column in zip(self.factors, self.snap(unit).T, strict=True)
        ]
        return np.hstack(columns)

    def subject_to(self, constraints: Iterable[str]) -> FactorSpace:
        """The same factors with more constraints, each a text such as "sand + clay <= 1"."""
        texts = [constraints] if isinstance(constraints, str) else constraints
        parsed = [Constraint.parse(text, self.factors) for text in texts]
        return replace(self, constraints=(*self.constraints, *parsed))

    def allows(self, table: pd.DataFrame) -> NDArray[np.bool_]:
        """Whether each row of a table of factor values meets every constraint; shape (n,)."""
        allowed = np.ones(len(table), dtype=bool)
        for constraint in self.constraints:
            allowed &= constraint.holds(table)
        return allowed

    def contains(self, unit: ArrayLike) -> NDArray[np.bool_]:
        """Whether each point (n, d) of the unit cube meets every constraint; shape (n,)."""
        if not self.constraints:
            return np.ones(len(np.atleast_2d(unit)), dtype=bool)
        return self.allows(self.decode(unit))

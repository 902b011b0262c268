"""What a calibration is given: the observations, the priors, the declared errors and the runs."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from dfk_core.calibration.coordinates import Coordinates
from dfk_core.curves.curve import Curve, Index, as_index
from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.run_columns import failed_rows
from dfk_core.validation.errors.model import ErrorModel

Places = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Sites closer than this in the unit cube are one site that was saved with fewer digits.
_SAME_SITE = 1e-7


@dataclass(frozen=True)
class Rows:
    """The n rows of the observations that hold one response, sorted by site, group and index.

    Attributes
    ----------
    places : (n,) array
        Each row's position in the problem's table.
    site : (n,) array
        Its site, among the problem's.
    stamps : (n,) array or None
        Its index value. None if the response is a number.
    values : (n,) array
        The measurement. NaN where the row only asks for a prediction.
    groups : (n,) array or None
        Its group, numbered from 0.
    """

    places: Places
    site: Places
    stamps: Index | None
    values: Array
    groups: Places | None

    def __len__(self) -> int:
        return len(self.places)


@dataclass(frozen=True, eq=False)
class Problem:
    """A calibration, but for its runs.

    `observed` has no gaps in its factors, and its rows are numbered from 0. `space` holds the factors and
    then the parameters, with the constraints on both. `fitted` marks the rows that tune the parameters.
    `correlation` is that of neighbouring errors along the index, or None if it is to be estimated.
    """

    observed: pd.DataFrame
    space: FactorSpace
    parameter_names: list[str]
    errors: dict[str, ErrorModel]
    fitted: Mask
    index: str | None = None
    correlation: float | None = None
    discrepancy: bool = True
    noisy: bool = False
    seed: int = 0
    asked: dict[str, Mask] = field(default_factory=dict)
    """By response, the rows without a measurement at which it is to be predicted."""

    @property
    def responses(self) -> list[str]:
        return list(self.errors)

    @cached_property
    def factors(self) -> FactorSpace:
        return FactorSpace(tuple(f for f in self.space.factors if f.name not in self.parameter_names))

    @cached_property
    def parameters(self) -> FactorSpace:
        return FactorSpace(tuple(f for f in self.space.factors if f.name in self.parameter_names))

    @cached_property
    def site_of(self) -> Places:
        """Each row's site."""
        names = self.factors.names
        if not names:
            return np.zeros(len(self.observed), dtype=np.intp)
        return self.observed.groupby(names, sort=True, observed=True).ngroup().to_numpy()

    @cached_property
    def sites(self) -> pd.DataFrame:
        """The distinct settings of the factors."""
        first = np.unique(self.site_of, return_index=True)[1]
        return self.observed[self.factors.names].iloc[first].reset_index(drop=True)

    @cached_property
    def site_coordinates(self) -> Array:
        return Coordinates(self.factors)(self.factors.encode(self.sites))

    @cached_property
    def coordinates(self) -> Coordinates:
        """Of the parameters."""
        return Coordinates(self.parameters)

    @cached_property
    def rows(self) -> dict[str, Rows]:
        return {name: self._rows(name) for name in self.responses}

    def allows(self, unit: Array) -> Mask:
        """Whether parameter values (m, p) meet the constraints at every site."""
        allowed = np.ones(len(unit), dtype=bool)
        for constraint in self.space.constraints:
            if set(constraint.names).isdisjoint(self.parameter_names):
                continue
            values = {f.name: f.decode(unit[:, i]) for i, f in enumerate(self.parameters.factors)}
            named = [name for name in constraint.names if name not in values]
            for site in self.sites[named].drop_duplicates().to_dict("records") if named else [{}]:
                allowed &= constraint.holds(values | {k: np.full(len(unit), v) for k, v in site.items()})
        return allowed

    def _rows(self, response: str) -> Rows:
        table = self.observed
        values = table[response].to_numpy(dtype=float)
        places = np.flatnonzero(~np.isnan(values) | self.asked.get(response, False))
        group = self.errors[response].group
        groups = pd.factorize(table[group], use_na_sentinel=False)[0][places] if group else None
        is_curve = self.index is not None and table[self.index][~np.isnan(values)].notna().all()
        stamps = as_index(table[self.index].iloc[places].to_numpy()) if is_curve else None
        order = np.lexsort([key for key in (stamps, groups, self.site_of[places]) if key is not None])
        return Rows(
            places[order],
            self.site_of[places[order]],
            None if stamps is None else stamps[order],
            values[places[order]],
            None if groups is None else groups[order],
        )


class Runs:
    """A table with a row for each of N runs, where a curve's cells are `Curve` objects.

    Attributes
    ----------
    unit : (N, p) array
        The parameter values, in the unit cube of their priors.
    sites : (N, a) array
        The coordinates of the factors.
    site : (N,) array
        The problem's site at which each run was made, or -1 for none of them.
    ok : (N,) array
        Whether the run gave an answer.
    spent : int
        The runs that were made. It exceeds N by a deterministic simulator's repeats, which are left out.
    """

    def __init__(self, problem: Problem, table: pd.DataFrame) -> None:
        self.spent = len(table)
        ok = ~failed_rows(table) & table[problem.responses].notna().any(axis=1).to_numpy()
        repeated = table[problem.space.names].assign(**{"": ok}).duplicated().to_numpy()
        kept = ~repeated | problem.noisy
        self.table, self.ok = table[kept].reset_index(drop=True), ok[kept]
        self.unit = problem.parameters.encode(self.table)
        self.sites = Coordinates(problem.factors)(problem.factors.encode(self.table))
        self.site = np.zeros(len(self.table), dtype=np.intp)
        if problem.factors.names:
            gap, nearest = KDTree(problem.site_coordinates).query(self.sites)
            self.site = np.where(gap < _SAME_SITE, nearest, -1)

    def __len__(self) -> int:
        return len(self.table)

    def outputs(self, response: str, stamps: Index | None, chosen: Mask | None = None) -> Array:
        """The response (N, 1), or the curves read at k stamps (N, k), of all runs or the chosen ones.

        It is NaN where a run has no value.
        """
        rows = slice(None) if chosen is None else chosen
        cells, ok = self.table[response].to_numpy()[rows], self.ok[rows]
        outputs = np.full((len(cells), 1 if stamps is None else len(stamps)), np.nan)
        if cells.dtype != object:
            outputs[ok] = cells[ok, None]
            return outputs
        for row in np.flatnonzero(ok):
            if not isinstance(cells[row], Curve):
                outputs[row] = cells[row]
            elif stamps is not None:
                outputs[row] = cells[row].at(stamps)
            else:
                raise InputError(
                    f"The runs give '{response}' as a curve, but its observations have no index."
                )
        return outputs

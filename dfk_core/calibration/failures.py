"""The parameter values at which the simulator is expected to fail."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from dfk_core.calibration.problem import Mask, Problem, Runs
from dfk_core.kriging.kernels import Array
from dfk_core.words import number

# A lone failure among successes is taken for an accident, such as a lost node, and rules nothing out.
_NEIGHBOURS = 3


class FailingRegion:
    """Values that are nearer to a failure than to any success. `usable` (N,) marks the runs that succeeded.

    A site at which every run fails says nothing about the parameters, and is left out.
    """

    def __init__(self, problem: Problem, runs: Runs, usable: Mask) -> None:
        self._problem = problem
        failed = ~usable & (np.isin(runs.site, runs.site[usable]) | (runs.site < 0))
        self._bad, counts = np.unique(runs.unit[failed], axis=0, return_counts=True)
        good = np.unique(runs.unit[usable], axis=0)
        distances = cdist(self._bad, good)
        # Values at which several runs were made, and all of them failed, are no accident.
        certain = (counts > 1) & (distances.min(axis=1, initial=1.0) > 0)
        self._good = good[distances.min(axis=0, initial=1.0) > 0]
        repeated = len(self._bad) > 1 or certain.any()
        self._split = self._threshold() if repeated and len(self._good) else None
        if self._split is None and len(self._bad):
            every = np.vstack([self._bad, self._good])
            nearest = np.argsort(cdist(self._bad, every), axis=1)[:, 1 : 1 + _NEIGHBOURS]
            among_failures = np.sum(nearest < len(self._bad), axis=1) >= _NEIGHBOURS - 1
            self._bad = self._bad[among_failures | certain]

    def holds(self, unit: Array) -> Mask:
        """Whether the simulator is expected to fail at parameter values (m, p)."""
        if not len(self._bad) or not len(self._good):
            return np.zeros(len(unit), dtype=bool)
        if self._split is not None:
            column, sign, edge = self._split
            return sign * unit[:, column] > sign * edge
        return cdist(unit, self._bad).min(axis=1) < cdist(unit, self._good).min(axis=1)

    def description(self) -> str:
        """Where it is, in words. Empty if failures rule nothing out."""
        parameters = self._problem.parameters
        if not len(self._bad) or not len(self._good):
            return ""
        if self._split is not None:
            column, sign, edge = self._split
            factor = parameters.factors[column]
            value = number(factor.decode([edge])[0], 3)
            return f"where {factor.name} is {'above' if sign > 0 else 'below'} about {value}"
        centre = parameters.decode(np.median(self._bad, axis=0)).to_dict("records")[0]
        return "around " + ", ".join(f"{name} = {number(value, 3)}" for name, value in centre.items())

    def _threshold(self) -> tuple[int, int, float] | None:
        """The parameter, side and edge beyond which all failures lie and no success does, if there is one."""
        found = []
        for column, factor in enumerate(self._problem.parameters.factors):
            for sign in () if factor.categorical else (1, -1):
                last_good = np.max(sign * self._good[:, column])
                first_bad = np.min(sign * self._bad[:, column])
                if first_bad > last_good:
                    found.append((first_bad - last_good, (column, sign, sign * (first_bad + last_good) / 2)))
        return max(found)[1] if found else None

"""`Emulator`: a fitted model with its factors and response, working on tables in the user's units."""

from __future__ import annotations

import warnings
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Literal, Protocol, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfk_core.design.dependence import Relation, find_relations
from dfk_core.design.failing import FailingRegion
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError, suggest
from dfk_core.kriging.data import as_points
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.modelfile import State, read_model, write_model
from dfk_core.notebook import summary_html

# The only classes that a model file can name, by their `kind`. Each has a classmethod `from_state`.
_KINDS = {
    "kriging": "dfk_core.kriging.model:Kriging",
    "dual": "dfk_core.kriging.dual:DualKriging",
    "regression": "dfk_core.kriging.regression:StepwiseRegression",
    "curve": "dfk_core.curves.model:CurveKriging",
}
_CURVE_EMULATOR = "dfk_core.curves.emulator:CurveEmulator"


class ExtrapolationWarning(UserWarning):
    """A prediction was asked for where the runs say nothing, such as outside the factors' ranges."""


class Model(Protocol):
    """What an emulator holds: a model fitted on the factor space's unit coordinates."""

    kind: str

    @property
    def points(self) -> Array: ...
    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False) -> Array: ...
    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True]) -> tuple[Array, Array]: ...
    def summary(self) -> dict[str, Any]: ...
    def to_state(self) -> State: ...


@dataclass(frozen=True)
class Emulator:
    """A surrogate of one response, which takes and gives values in the user's units.

    `flows.fit_emulator` makes one, and `Emulator.load` reads one that `dfk fit` or a campaign has written.

    Parameters
    ----------
    space : FactorSpace
        The factors, with their ranges and constraints.
    response : str
        The response's name.
    model : Kriging, DualKriging or StepwiseRegression
        A model fitted on `space.encode(runs)`.
    failing : FailingRegion, optional
        Where the simulator was found to fail.
    """

    space: FactorSpace
    response: str
    model: Model
    failing: FailingRegion | None = field(default=None, kw_only=True)

    def predict(self, table: pd.DataFrame) -> tuple[Array, Array]:
        """Predict the mean response at each row of a table with a column for each factor.

        Returns
        -------
        mean, sd : ndarray of shape (n,)
            The mean response, and the standard deviation of its error, without the simulator's noise.

        Warns
        -----
        ExtrapolationWarning
            For rows that the runs cannot vouch for; see `doubts`.
        """
        for doubt in self.doubts(table):
            warnings.warn(doubt, ExtrapolationWarning, stacklevel=2)
        return self.mean_and_sd(table)

    def mean_and_sd(self, table: pd.DataFrame) -> tuple[Array, Array]:
        """What `predict` returns, without its warnings."""
        return self.model.predict(self.space.encode(table), return_std=True)

    def doubts(self, table: pd.DataFrame) -> list[str]:
        """A sentence for each way in which rows of `table` lie where the runs say nothing.

        They may lie outside a factor's range, against a constraint, where the simulator fails, or off the
        surface on which dependent factors lay.
        """
        for name in self.space.names:
            if name not in table.columns:
                raise InputError(f"The points have no column '{name}'. {suggest(name, table.columns)}")
        points = as_points(self.space.encode(table), len(self.space))
        doubts = []

        def doubt(count: int, what: str, consequence: str = "Those predictions are extrapolations.") -> None:
            if count:
                doubts.append(f"{what} in {count} of {len(table)} rows. {consequence}")

        for factor in self.space.factors:
            if count := _outside(factor, table[factor.name]):
                extent = "{:g} to {:g}".format(*factor.bounds())
                doubt(
                    count,
                    f"'{factor.name}' is outside the range {extent} that '{self.response}' was fitted on",
                )
        for constraint in self.space.constraints:
            doubt(int(np.sum(~constraint.holds(table))), f'The constraint "{constraint.text}" is not met')
        if failing := self.failing:
            doubt(
                int(np.sum(failing.covers(self.space, points) | failing.beside_failure(self.space, points))),
                f"The simulator failed where {failing.description}. The point is in or beside that region",
                "The model may have no value there, so do not trust those predictions or their sd.",
            )
        for relation in self.relations:
            doubt(
                int(relation.departs(table).sum()),
                f"The factors are dependent: in the runs, {relation.description}. "
                "The point is off that surface",
                "The runs say nothing of such points, so do not trust those predictions or their sd.",
            )
        return doubts

    @cached_property
    def relations(self) -> list[Relation]:
        """How the factors depended on each other in the runs, beyond what the constraints explain."""
        relations = find_relations(self.space.decode(self.model.points))
        return [relation for relation in relations if relation.exact or not self.domain.constraints]

    @cached_property
    def domain(self) -> FactorSpace:
        """The factor space, constrained also to where the simulator runs."""
        return self.space.subject_to(self.failing.constraints) if self.failing else self.space

    def save(self, path: str | Path) -> None:
        """Write the model file, a NumPy .npz archive in which nothing is pickled."""
        write_model(path, self.to_state())

    def to_state(self) -> State:
        """What the model file holds."""
        factors = [_factor_state(factor) for factor in self.space.factors]
        state: State = {"kind": self.model.kind, "response": self.response, "factors": factors}
        if self.space.constraints:
            state["constraints"] = [constraint.text for constraint in self.space.constraints]
        if self.failing:
            state["failing"] = asdict(self.failing)
        return state | {"model": self.model.to_state()}

    @classmethod
    def load(cls, path: str | Path) -> Emulator:
        """Read a file written by `save`, by `dfk fit` or by a campaign. A curve's gives a CurveEmulator."""
        with read_model(path) as state:
            if "factors" not in state:
                raise InputError(f"{path} has no factor names. Read it with Kriging.load, or use `dfk fit`.")
            if state["kind"] not in _KINDS:
                raise InputError(
                    f"{path} holds a '{state['kind']}' model, which is new to this dfk. Upgrade it."
                )
            model = resolve_name(_KINDS[state["kind"]]).from_state(state["model"])
            space = FactorSpace(tuple(map(_factor, state["factors"]))).subject_to(
                state.get("constraints", [])
            )
            failing = None
            if stored := state.get("failing"):
                failing = FailingRegion(tuple(stored["rules"]), stored["sites"], stored["failed"])
            if "index" in state:
                of_curves = resolve_name(_CURVE_EMULATOR)
                return of_curves(space, state["response"], model, state["index"], failing=failing)
            return cls(space, state["response"], model, failing=failing)

    def _repr_html_(self) -> str:
        ranges = {
            factor.name: ", ".join(map(str, factor.levels))
            if factor.levels
            else "{:g} to {:g}".format(*factor.bounds())
            for factor in self.space.factors
        }
        lines = [
            f"An emulator of {self.response} ({self.model.kind}), from {len(self.model.points):,} points."
        ]
        lines += [f"It holds where {constraint.text}." for constraint in self.domain.constraints]
        return summary_html("\n".join(lines), pd.DataFrame({"values": ranges}))


def _outside(factor: Factor, column: pd.Series) -> int:
    if factor.categorical:
        return 0
    (low, high), values = factor.bounds(), column.to_numpy(dtype=float)
    slack = 1e-9 * (high - low)
    return int(np.sum((values < low - slack) | (values > high + slack)))


def _factor_state(factor: Factor) -> State:
    state = {key.name: getattr(factor, key.name) for key in fields(factor)}
    if (frozen := factor.distribution) is not None:
        state["distribution"] = {"name": frozen.dist.name, "args": frozen.args, "kwds": frozen.kwds}
    return state


def _factor(state: State) -> Factor:
    frozen = None
    if stored := state["distribution"]:
        from scipy import stats

        family = getattr(stats, stored["name"])
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise TypeError("not a distribution")
        frozen = family(*stored["args"], **stored["kwds"])
    restored: State = {"levels": state["levels"] and tuple(state["levels"]), "distribution": frozen}
    return Factor(**state | restored)

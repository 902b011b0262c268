"""`Emulator`: a fitted model with its factors and response, working on tables in the user's units."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, fields
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, Protocol, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError, suggest
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.modelfile import State, read_model, write_model

# The only classes that a model file can name, by their `kind`. Each has a classmethod `from_state`.
_KINDS = {
    "kriging": ("dfk_core.kriging.model", "Kriging"),
    "dual": ("dfk_core.kriging.dual", "DualKriging"),
    "regression": ("dfk_core.kriging.regression", "StepwiseRegression"),
}


class ExtrapolationWarning(UserWarning):
    """A prediction was asked for outside the factors' ranges."""


class Model(Protocol):
    """What an emulator holds: a model fitted on the factor space's unit coordinates."""

    kind: str

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False) -> Array: ...
    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True]) -> tuple[Array, Array]: ...
    def summary(self) -> dict[str, Any]: ...
    def to_state(self) -> State: ...


@dataclass(frozen=True)
class Emulator:
    space: FactorSpace
    response: str
    model: Model

    def predict(self, table: pd.DataFrame) -> tuple[Array, Array]:
        """The mean response and its error's sd for each row. It warns of rows outside the ranges."""
        for name in self.space.names:
            if name not in table.columns:
                raise InputError(f"The points have no column '{name}'. {suggest(name, table.columns)}")
        points = self.space.encode(table)
        for factor in self.space.factors:
            if count := _outside(factor, table[factor.name]):
                low, high = factor.bounds()
                warnings.warn(
                    f"'{factor.name}' is outside the range {low:g} to {high:g} that '{self.response}' was "
                    f"fitted on in {count} of {len(table)} rows. Those predictions are extrapolations.",
                    ExtrapolationWarning,
                    stacklevel=2,
                )
        return self.model.predict(points, return_std=True)

    def save(self, path: str | Path) -> None:
        factors = [_factor_state(factor) for factor in self.space.factors]
        state = {"kind": self.model.kind, "response": self.response, "factors": factors}
        write_model(path, state | {"model": self.model.to_state()})

    @classmethod
    def load(cls, path: str | Path) -> Emulator:
        with read_model(path) as state:
            if "factors" not in state:
                raise InputError(f"{path} has no factor names. Read it with Kriging.load, or use `dfk fit`.")
            if state["kind"] not in _KINDS:
                raise InputError(
                    f"{path} holds a '{state['kind']}' model, which is new to this dfk. Upgrade it."
                )
            module, name = _KINDS[state["kind"]]
            model = getattr(import_module(module), name).from_state(state["model"])
            return cls(FactorSpace(tuple(map(_factor, state["factors"]))), state["response"], model)


def _outside(factor: Factor, column: pd.Series) -> int:
    if factor.categorical:
        return 0
    (low, high), values = factor.bounds(), column.to_numpy(dtype=float)
    slack = 1e-9 * (high - low)
    return int(np.sum((values < low - slack) | (values > high + slack)))


def _factor_state(factor: Factor) -> State:
    state = {field.name: getattr(factor, field.name) for field in fields(factor)}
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

"""One response of a calibrated model, with what `predict` asks of an emulator."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from dfk_core.calibration.model import CalibratedModel
from dfk_core.curves.curve import Index
from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError

_PARTS = ("mean", "sd", "lower", "upper")


@dataclass(frozen=True)
class CalibratedResponse:
    model: CalibratedModel
    response: str

    @classmethod
    def each(cls, model: CalibratedModel) -> list[Self]:
        return [cls(model, name) for name in model.problem.responses]

    @property
    def space(self) -> FactorSpace:
        return self.model.problem.factors

    @property
    def domain(self) -> FactorSpace:
        """The factors, narrowed to what was observed, so that mid-range is no extrapolation."""
        observed = self.model.problem.observed
        factors = []
        for factor in self.space.factors:
            values = observed[factor.name]
            if factor.levels is None and factor.distribution is None and values.nunique() > 1:
                factor = replace(factor, low=values.min().item(), high=values.max().item())
            factors.append(factor)
        return FactorSpace(tuple(factors))

    @property
    def index(self) -> str | None:
        """The index's name, if the response is a curve."""
        problem = self.model.problem
        return None if problem.rows[self.response].stamps is None else problem.index

    @property
    def stamps(self) -> Index:
        """The index values at which a curve was observed."""
        stamps = self.model.problem.rows[self.response].stamps
        assert stamps is not None
        return np.unique(stamps)

    def check_question(self, changed: Iterable[str], break_even: str | None) -> None:
        """Refuse what only an emulator can answer."""
        if break_even:
            raise InputError(
                "--break-even does not go with a calibrated model. Predict at a table of values instead."
            )
        for name in changed:
            if name in self.model.problem.parameter_names:
                raise InputError(
                    f"'{name}' is a parameter, whose values the calibration found. Set a factor."
                )

    def doubts(self, rows: pd.DataFrame) -> list[str]:
        return self.model.doubts(rows)

    def columns(self, rows: pd.DataFrame, base: pd.DataFrame | None) -> dict[str, Any]:
        """The columns to add, without the response's name. With `base`, also the change from those rows."""
        # Predicted together, so that both use the same draws and a change has little sampling error.
        both = rows if base is None else pd.concat([rows, base], ignore_index=True)
        predicted = self.model.without_warnings(both)
        columns = {}
        for kind in ("", "corrected_") if self.model.problem.discrepancy else ("",):
            for part in _PARTS:
                columns[kind + part] = predicted[f"{self.response}_{kind}{part}"].to_numpy()[: len(rows)]
            if base is not None:
                before = predicted[f"{self.response}_{kind}mean"].to_numpy()[len(rows) :]
                columns[f"{kind}change"] = columns[f"{kind}mean"] - before
        return columns

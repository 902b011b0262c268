"""`CalibratedModel`: predictions with the calibrated parameters, and the file that keeps them."""

from __future__ import annotations

import warnings
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfk_core.calibration.posterior import Memory, Posterior
from dfk_core.calibration.predictive import model_draws, predictive
from dfk_core.calibration.problem import Problem, Runs
from dfk_core.curves.curve import Curve, Index, as_index, stamp_text
from dfk_core.curves.tables import curve_cells
from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError, suggest
from dfk_core.kriging.emulator import ExtrapolationWarning, _factor, _factor_state
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.model import one_thread
from dfk_core.kriging.modelfile import State, read_model, write_model
from dfk_core.validation.errors.model import ErrorModel
from dfk_core.words import number

KIND = "calibrated"
_DRAWS = 1000
# Sites are predicted this many at a time, because their errors' joint covariance is formed.
_SITES_AT_ONCE = 150


@dataclass(frozen=True, eq=False)
class CalibratedModel:
    """A simulator's emulator with the posterior of its parameters and of its discrepancy.

    `Calibration.model` is one, and `CalibratedModel.load` reads one that was saved.

    Attributes
    ----------
    problem, runs, draws, memory
        The observations and priors, the simulator's runs, the posterior's draws and the fitted settings.
        Their form may change; `samples` gives the draws in the parameters' own units.
    """

    problem: Problem
    runs: pd.DataFrame
    draws: Array
    memory: Memory

    def predict(self, points: pd.DataFrame) -> pd.DataFrame:
        """Predict each response at each row of a table.

        Parameters
        ----------
        points : DataFrame
            A column for each factor, and one for the index if a response is a curve.

        Returns
        -------
        DataFrame
            For a response Y, `Y_mean`, `Y_sd`, `Y_lower` and `Y_upper` describe the simulator's mean response
            with the calibrated parameters. If a discrepancy was fitted, `Y_corrected_mean` and so on describe
            the real system. The limits are 95% credible limits, without measurement noise.

        Warns
        -----
        ExtrapolationWarning
            For rows outside the range of the observations.
        """
        for doubt in self.doubts(points):
            warnings.warn(doubt, ExtrapolationWarning, stacklevel=2)
        return self.without_warnings(points)

    def without_warnings(self, points: pd.DataFrame) -> pd.DataFrame:
        """Predict, leaving the warnings to `doubts`.

        Parameters
        ----------
        points : DataFrame

        Returns
        -------
        DataFrame
            As from `predict`.
        """
        table = self._checked(points)
        names = self.problem.factors.names
        site = table.groupby(names, observed=True).ngroup() if names else pd.Series(0, table.index)
        with one_thread():
            parts = [self._predict(part) for _, part in table.groupby(site // _SITES_AT_ONCE)]
        return pd.concat(parts).sort_index().set_axis(points.index) if parts else pd.DataFrame()

    @property
    def samples(self) -> pd.DataFrame:
        """Draws from the posterior, with a column for each parameter."""
        return self.problem.parameters.decode(self.draws)

    @property
    def inputs(self) -> list[str]:
        """The columns that a prediction needs."""
        problem = self.problem
        has_curves = any(rows.stamps is not None for rows in problem.rows.values())
        return [*problem.factors.names, *[str(problem.index)] * has_curves]

    def doubts(self, points: pd.DataFrame) -> list[str]:
        """Say where predictions would be extrapolations.

        Parameters
        ----------
        points : DataFrame

        Returns
        -------
        list of str
            A sentence for each input in which rows lie beyond the observations.
        """
        table, doubts = self._checked(points), []
        for name in self._ordered_inputs:
            low, high = self.problem.observed[name].agg(["min", "max"])
            if count := int((~table[name].between(low, high)).sum()):
                doubts.append(
                    f"'{name}' is outside the observed range, {number(low)} to {number(high)}, in "
                    f"{count} of {len(table)} rows. Those predictions are extrapolations."
                )
        return doubts

    @property
    def _ordered_inputs(self) -> list[str]:
        categories = [factor.name for factor in self.problem.factors.factors if factor.categorical]
        return [name for name in self.inputs if name not in categories]

    def _checked(self, points: pd.DataFrame) -> pd.DataFrame:
        """The columns that a prediction needs, with the types that the observations have."""
        problem = self.problem
        for name in self.inputs:
            if name not in points.columns:
                raise InputError(f"The points have no column '{name}'. {suggest(name, points.columns)}")
            if points[name].isna().any():
                raise InputError(f"The points lack a value of '{name}'. Fill it in, or leave that row out.")
        table = points[self.inputs].reset_index(drop=True)
        problem.factors.encode(table)
        if problem.index in table and len(table):
            table[problem.index] = self._checked_stamps(as_index(table[problem.index].to_numpy()))
        return table

    def _checked_stamps(self, stamps: Index) -> Index:
        """An emulator of curves knows them only as far as they were run."""
        index = self.problem.index
        for name, rows in self.problem.rows.items():
            if rows.stamps is None:
                continue
            if stamps.dtype.kind != rows.stamps.dtype.kind:
                kind = "dates" if rows.stamps.dtype.kind == "M" else "numbers"
                raise InputError(f"Give '{index}' as {kind}, as the observations do.")
            curves = [cell for cell in self.runs[name] if isinstance(cell, Curve)]
            if not curves:
                continue
            start = np.sort([curve.index[0] for curve in curves])[len(curves) // 2]
            end = np.sort([curve.index[-1] for curve in curves])[(len(curves) - 1) // 2]
            if stamps.min() < min(start, rows.stamps.min()) or stamps.max() > max(end, rows.stamps.max()):
                raise InputError(
                    f"The runs give '{name}' for {index} from {stamp_text(start)} to {stamp_text(end)}, "
                    "so it cannot be predicted beyond that."
                )
        return stamps

    def _predict(self, table: pd.DataFrame) -> pd.DataFrame:
        """The points join the observations as rows without a value, so that errors are drawn jointly."""
        old = self.problem
        count = len(old.observed)
        asked = np.arange(count + len(table)) >= count
        problem = replace(
            old,
            observed=pd.concat([old.observed, table], ignore_index=True),
            fitted=np.r_[old.fitted, np.zeros(len(table), dtype=bool)],
            asked=dict.fromkeys(old.responses, asked),
        )
        rng = np.random.default_rng(old.seed)
        posterior = Posterior(problem, Runs(problem, self.runs), self.memory, rng, quick=False)
        unit = self.draws[:_DRAWS]
        columns: dict[str, Array] = {}
        for name, likelihood in posterior.likelihoods.items():
            wanted = np.argsort(likelihood.rows.places)[-len(table) :]
            draws = {name: model_draws(likelihood.emulator, unit, rng)[:, wanted]}
            if problem.discrepancy:
                draws[f"{name}_corrected"] = predictive(likelihood, unit, rng).corrected[:, wanted]
            for label, values in draws.items():
                lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
                found = {
                    "mean": values.mean(axis=0),
                    "sd": values.std(axis=0),
                    "lower": lower,
                    "upper": upper,
                }
                columns |= {f"{label}_{key}": column for key, column in found.items()}
        return pd.DataFrame(columns, index=table.index)

    def save(self, path: str | Path) -> None:
        """Write a model file, a NumPy .npz archive in which nothing is pickled.

        Parameters
        ----------
        path : path
        """
        problem = self.problem
        state = {
            "kind": KIND,
            "factors": [_factor_state(factor) for factor in problem.space.factors],
            "constraints": [constraint.text for constraint in problem.space.constraints],
            "errors": {name: _declared(model) for name, model in problem.errors.items()},
            "problem": {key: getattr(problem, key) for key in _PLAIN_FIELDS},
            "observed": _table_state(problem.observed),
            "runs": _table_state(self.runs),
            "draws": self.draws,
            "memory": asdict(self.memory),
        }
        write_model(path, state)

    @classmethod
    def load(cls, path: str | Path) -> CalibratedModel:
        """Read a file written by `save`, by `dfk calibrate` or by a campaign.

        Parameters
        ----------
        path : path

        Returns
        -------
        CalibratedModel
        """
        with read_model(path) as state:
            if state["kind"] != KIND:
                raise InputError(f"{path} holds an emulator, not a calibrated model. Use Emulator.load.")
            space = FactorSpace(tuple(map(_factor, state["factors"]))).subject_to(state["constraints"])
            errors = {
                name: ErrorModel.by_response([name], space.names, **declared)[name]
                for name, declared in state["errors"].items()
            }
            problem = Problem(_table(state["observed"]), space, errors=errors, **state["problem"])
            return cls(problem, _table(state["runs"]), state["draws"], Memory.from_dict(state["memory"]))


_PLAIN_FIELDS = ("parameter_names", "fitted", "index", "correlation", "discrepancy", "noisy", "seed")


def is_calibrated(path: str | Path) -> bool:
    """Whether a model file holds a `CalibratedModel`."""
    with read_model(path) as state:
        return bool(state["kind"] == KIND)


def _declared(model: ErrorModel) -> dict[str, Any]:
    sizes = {key: getattr(model, key) for key in ("noise_sd", "systematic_sd", "numerical_sd")}
    settings = {name: size.plain() for name, size in model.setting_sd.items()}
    return {key: size and size.plain() for key, size in sizes.items()} | {
        "setting_sd": settings,
        "group": model.group,
    }


def _table_state(table: pd.DataFrame) -> State:
    state: State = {}
    for name, column in table.items():
        cells = column.to_numpy()
        if cells.dtype != object:
            state[str(name)] = {"values": cells}
        elif curves := [cell for cell in cells if isinstance(cell, Curve)]:
            state[str(name)] = {
                "lengths": [len(cell) if isinstance(cell, Curve) else 0 for cell in cells],
                "index": np.concatenate([curve.index for curve in curves]),
                "values": np.concatenate([curve.values for curve in curves]),
            }
        else:
            plain = bool | int | float | str | None
            state[str(name)] = {"values": [cell if isinstance(cell, plain) else str(cell) for cell in cells]}
    return state


def _table(state: State) -> pd.DataFrame:
    columns = {}
    for name, stored in state.items():
        columns[name] = stored["values"]
        if "lengths" in stored:
            ends = np.cumsum(stored["lengths"])[:-1]
            pieces = zip(np.split(stored["index"], ends), np.split(stored["values"], ends), strict=True)
            columns[name] = curve_cells([Curve(*piece) if len(piece[0]) else None for piece in pieces])
    return pd.DataFrame(columns)

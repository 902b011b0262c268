"""`fit_emulator`: what `dfk fit` does."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError, suggest
from dfk_core.kriging import Emulator, Kriging
from dfk_core.kriging.dual import DualKriging
from dfk_core.kriging.effects import ranked_effects
from dfk_core.kriging.polynomial import PolynomialModel
from dfk_core.kriging.regression import StepwiseRegression
from dfk_core.tables import ReadOptions
from flows.emulators.fit_curve import fit_curve, with_curve_sensitivity
from flows.emulators.fit_result import EmulatorFit
from flows.emulators.runs import Runs, read_runs
from flows.frames import TableLike, give_warnings, is_path, names_in

# The options that each method takes, besides those that all do.
_METHODS = {
    "kriging": ("kernel", "trend", "transform", "noise", "sensitivity"),
    "dual": ("trend", "covariance", "distance"),
    "regression": (),
}


def fit_emulator(
    data: TableLike,
    response: str,
    *,
    factors: Sequence[str] | None = None,
    index: str | None = None,
    categorical: Sequence[str] = (),
    constraints: Sequence[str] = (),
    method: str = "kriging",
    kernel: str = "auto",
    trend: str = "auto",
    transform: str = "auto",
    noise: str = "auto",
    covariance: str = "auto",
    distance: float | None = None,
    effects: bool = False,
    sensitivity: bool = False,
    seed: int = 0,
    read: ReadOptions | None = None,
) -> EmulatorFit:
    """Fit an emulator (a surrogate model) to a table of runs. Whatever is "auto" is chosen from the data.

    Parameters
    ----------
    data : DataFrame, dict of columns, or path
        One row a run, or a campaign's folder. Repeated rows are replicates. Rows with a gap, or whose
        `status` says that they failed, are left out with a warning.
    response : str
        The column to emulate.
    factors : list of str, optional
        The factors' columns. By default, all others that vary and are not bookkeeping, such as `seed`.
    index : str, optional
        The column of numbers or dates along which the response is a curve. The table then has a row for each
        stamp of each run. A campaign's folder needs none.
    categorical : list of str
        Factors whose numbers are mere labels. Columns of text are always categories.
    constraints : list of str
        Conditions such as "sand + clay <= 1". Sensitivity is taken within them, and predictions warn outside.
    method : {"kriging", "dual", "regression"}
        A Gaussian process, dual kriging, or stepwise quadratic regression.
    kernel, trend, transform, noise : str
        As for `dfk_core.Kriging`. With dual kriging, `trend` is the drift.
    covariance, distance
        As for `dfk_core.kriging.dual.DualKriging`.
    effects : bool
        Whether to rank main, quadratic and interaction effects.
    sensitivity : bool
        Whether to compute Sobol indices. Dependent factors get a warning instead.
    seed : int
        Seeds the subsets that large tables are fitted on, and the integration of the indices.
    read : ReadOptions, optional
        How to read a file, where it leaves something open.

    Returns
    -------
    EmulatorFit
        The emulator, its leave-one-out error, and the effects and indices that were asked for.

    Examples
    --------
    >>> fit = fit_emulator({"load": [1, 2, 3, 4, 5, 6], "sag": [2, 4, 6, 8, 10, 12]}, "sag")
    >>> round(float(fit.predict({"load": 2.5}).table["sag_mean"][0]), 2)
    5.0
    """
    options = {"kernel": kernel, "trend": trend, "transform": transform, "noise": noise}
    given = _given(method, **options, covariance=covariance, distance=distance, sensitivity=sensitivity)
    runs = read_runs(data, response, names_in(factors), names_in(categorical), read, index)
    space = runs.space.subject_to(constraints)
    if runs.index and (unfit := _not_for_curves(method, given, effects)):
        raise InputError(f"--{unfit} is for a response that is a number, but '{response}' is a curve.")
    try:
        if runs.index:
            fit = fit_curve(runs, space, response, noise, seed)
        else:
            fit = _fit_number(runs, space, response, _model(method, given, space, seed))
    except InputError as error:
        if not is_path(data):
            raise
        raise InputError(f"{Path(str(data))}: {error}") from error
    emulator = fit.emulator
    fit = replace(fit, warnings=[*runs.notes, *fit.warnings, *_doubts(emulator, runs.frame, sensitivity)])
    if sensitivity and not emulator.relations:
        if isinstance(emulator.model, Kriging):
            fit = replace(fit, sensitivity=_sobol_table(emulator.model, emulator.domain, seed))
        else:
            fit = with_curve_sensitivity(fit, seed)
    if effects:
        fit = replace(fit, effects=ranked_effects(emulator))
    give_warnings(fit.warnings)
    return fit


def _fit_number(
    runs: Runs, space: FactorSpace, response: str, model: Kriging | PolynomialModel
) -> EmulatorFit:
    values = runs.frame[response].to_numpy(dtype=float)
    model.fit(space.encode(runs.frame), values)
    return EmulatorFit(
        Emulator(space, response, model, failing=runs.failing),
        cv_rmse=model.leave_one_out().rmse if isinstance(model, Kriging) else model.cv_rmse,
        response_sd=float(values.std()),
        runs=len(values),
    )


def _not_for_curves(method: str, given: dict[str, Any], effects: bool) -> str | None:
    """An option that was given and that the emulator of curves does not have."""
    if method != "kriging":
        return f"method {method}"
    return "effects" if effects else next((name for name in given if name != "noise"), None)


def _given(method: str, **options: Any) -> dict[str, Any]:
    """The options that were set, once it is sure that the method has them."""
    if method not in _METHODS:
        raise InputError(f"There is no method '{method}'. {suggest(method, _METHODS)}")
    given = {k: v for k, v in options.items() if v != "auto" and v is not None and v is not False}
    for name in given:
        if name not in _METHODS[method]:
            owners = " or ".join(other for other, names in _METHODS.items() if name in names)
            raise InputError(f"--{name} goes with --method {owners}, not {method}.")
    given.pop("sensitivity", None)
    return given


def _model(method: str, given: dict[str, Any], space: FactorSpace, seed: int) -> Kriging | PolynomialModel:
    if method == "kriging":
        return Kriging(**given, categorical=space.categorical, seed=seed)
    if method == "regression":
        return StepwiseRegression(categorical=space.categorical)
    return DualKriging(drift=given.pop("trend", "quadratic"), **given, categorical=space.categorical)


def _doubts(emulator: Emulator, runs: pd.DataFrame, sensitivity: bool) -> list[str]:
    model, space = emulator.model, emulator.space
    doubts = list(model.notes) if isinstance(model, PolynomialModel) else []
    summary = model.summary()
    if summary.get("grid"):
        doubts.append(
            "The runs lie on a grid, where the leave-one-out error is far below that between the levels."
        )
    if summary["points"] < 3 * len(space):
        doubts.append(
            f"{summary['points']} distinct points are few for {len(space)} factors. Aim for ten a factor."
        )
    if outside := int((~space.allows(runs)).sum()):
        doubts.append(f"{outside} of the {len(runs)} runs do not meet the constraints. They are fitted too.")
    if emulator.failing:
        doubts.append(
            f"The simulator failed where {emulator.failing.description}. Predictions there will warn."
        )
    for relation in emulator.relations:
        doubts.append(
            f"The factors are dependent: {relation.description}. "
            + "Sobol indices need independent factors, so none are given. " * sensitivity
            + f"Predictions hold only where that is so. To tell the factors' effects apart, leave "
            f"{relation.factor} out with --factors."
        )
    return doubts


def _sobol_table(model: Kriging, domain: FactorSpace, seed: int) -> pd.DataFrame:
    from dfk_core.sensitivity import sobol_indices  # Slow to import, and seldom needed.

    return pd.DataFrame(vars(sobol_indices(model, space=domain, seed=seed)), index=domain.names)

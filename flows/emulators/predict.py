"""`predict`: what `dfk predict` does."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfk_core.calibration.model import CalibratedModel
from dfk_core.curves import CurveEmulator
from dfk_core.curves.curve import Index, as_index
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError
from dfk_core.kriging import Emulator, ExtrapolationWarning, what_if
from dfk_core.tables import ReadOptions
from dfk_core.tables.factors import read_points
from flows.emulators.calibrated import CalibratedResponse
from flows.emulators.curve_runs import with_stamps
from flows.emulators.load import Predictor, chosen, load_predictors
from flows.emulators.prediction import Prediction, figure
from flows.frames import TableLike, as_points_table, give_warnings, is_path

_MOST_STAMPS = 1001


def predict(
    model: Predictor | CalibratedModel | str | Path,
    points: TableLike | None = None,
    *,
    response: str | None = None,
    changes: Mapping[str, Any] | None = None,
    break_even: str | None = None,
    target: float | None = None,
    read: ReadOptions | None = None,
) -> Prediction:
    """Predict the mean response, ask what if, or find a break-even value.

    Parameters
    ----------
    model : Emulator, CalibratedModel or path
        An emulator, a calibrated model, a model file, or a campaign's folder. A campaign with parameters
        gives its calibrated model.
    points : DataFrame, dict of columns, or path, optional
        A column for each factor; other columns are passed on. By default, one point at mid-range.
        For a curve, a column for its index says where to predict. Without one, each row gives a whole curve.
    response : str, optional
        One of a campaign's responses. By default, all of them.
    changes : dict, optional
        What if these factors had other values? Each is a value, or a signed change such as "+10%". A
        curve's index may be given a value here too.
    break_even : str, optional
        The factor whose value is sought at which the response meets `target`.
    target : float, optional
        The response that breaks even. By default 0.
    read : ReadOptions, optional
        How to read a file of points, where it leaves something open.

    Returns
    -------
    Prediction
        Its `table` has the points and, for a response Y, the columns `Y_mean`, `Y_sd`, `Y_lower` and
        `Y_upper` (95% limits of the mean). `changes` adds `Y_change`. `break_even="X"` adds
        `Y_break_even_X` and `Y_break_even_X_sd`. A model that was calibrated with a discrepancy term adds
        `Y_corrected_mean` and so on, which describe the real system.

    Warns
    -----
    ExtrapolationWarning
        For points outside the factors' ranges or constraints, where the simulator fails, or off the
        surface of dependent factors.

    Examples
    --------
    >>> predict("npv.npz", changes={"first_cost": "-10%"}, break_even="savings")  # doctest: +SKIP
    """
    if target is not None and not break_even:
        raise InputError("--target goes with --break-even NAME.")
    emulators = _emulators(model, response)
    space = emulators[0].space
    curves = [emulator for emulator in emulators if _index_of(emulator)]
    index = _index_of(curves[0]) if curves else None
    if curves and break_even:
        raise InputError(
            f"--break-even needs a response that is a number, but '{curves[0].response}' is a curve."
        )
    changes = dict(changes or {})
    if isinstance(emulators[0], CalibratedResponse):
        emulators[0].check_question(changes, break_even)
    stamp = changes.pop(index, None) if index else None
    moved = {name: what_if.factor_named(space, name) for name in [*(changes or ()), break_even] if name}
    frame, base, notes = _points(points, emulators[0].domain, list(moved), read, index)
    labels = points.index if isinstance(points, pd.DataFrame) else None
    if index and (stamp is not None or index not in frame):
        stamps = _stamps(curves[0], index, stamp, read)
        frame, base = (_at_each(table, index, stamps) for table in (frame, base))
        labels = None if labels is None else labels.repeat(len(stamps))
    frame = frame.assign(**{n: _changed(moved[n], frame[n], v) for n, v in (changes or {}).items()})
    rows = frame.loc[base.index]
    doubts = []
    for emulator in emulators:
        try:
            doubts += emulator.doubts(rows) + (emulator.doubts(base) if changes else [])
            columns = _mean_columns(emulator, rows, base if changes else None)
            if break_even and isinstance(emulator, Emulator):
                found = what_if.break_even(emulator, rows, break_even, target or 0.0)
                columns |= {f"break_even_{break_even}": found.value, f"break_even_{break_even}_sd": found.sd}
                notes += _crossing_notes(found, emulator.response, moved[break_even], target or 0.0)
                solved = rows.assign(**{break_even: found.value}).dropna(subset=break_even)
                doubts += [
                    f"At the break-even value: {d}" for d in emulator.doubts(solved) if d not in doubts
                ]
        except InputError as error:
            raise InputError(f"{points}: {error}" if is_path(points) else str(error)) from error
        for name, values in columns.items():
            if (column := f"{emulator.response}_{name}") in frame:
                source = points if is_path(points) else "The table"
                raise InputError(f"{source} already has a column '{column}'. Rename or remove it.")
            frame[column] = pd.Series(values, index=base.index)
    doubts = list(dict.fromkeys(doubts))
    give_warnings(notes)
    give_warnings(doubts, ExtrapolationWarning)
    frame.index = pd.RangeIndex(len(frame)) if labels is None else labels
    return Prediction(
        table=frame,
        factors=space.names,
        responses=[emulator.response for emulator in emulators],
        points=len(base),
        at_mid_range=points is None,
        break_even=break_even,
        target=target or 0.0,
        warnings=[*notes, *doubts],
        index=index,
    )


def _emulators(model: Any, response: str | None) -> Sequence[Predictor]:
    """It also takes the result of a fit, of a calibration or of a campaign."""
    if isinstance(calibrated := getattr(model, "model", model), CalibratedModel):
        return chosen(CalibratedResponse.each(calibrated), response, "The model")
    model = getattr(model, "folder", None) or getattr(model, "emulator", model)
    if is_path(model):
        return load_predictors(model, response)
    if not isinstance(model, Emulator):
        raise InputError(
            f"Give an Emulator, a model file or a campaign's folder, not {type(model).__name__}."
        )
    return chosen([model], response, "The model")


def _index_of(emulator: Predictor) -> str | None:
    return emulator.index if isinstance(emulator, CurveEmulator | CalibratedResponse) else None


def _points(
    points: TableLike | None, space: FactorSpace, free: list[str], read: ReadOptions | None, index: str | None
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """All the rows, the complete ones, and notes. A `free` factor with no column stands at mid-range."""
    middle = what_if.mid_range(space)
    if points is None:
        return middle, middle, []
    if isinstance(points, str | Path):
        optional = [*free, index] if index else free
        table = read_points(Path(points), space, read or ReadOptions(), optional=optional, index=index)
    else:
        table = as_points_table(points, space, read, free)
        if index and index in table.frame:
            table = replace(table, frame=with_stamps(table.frame, index, read))
    absent = {name: middle[name][0] for name in free if name not in table.frame}
    usable = table.complete(name for name in (*space.names, index) if name and name in table.frame)
    return table.frame.assign(**absent), usable.frame.assign(**absent), list(usable.notes)


def _stamps(emulator: Predictor, index: str, given: Any, read: ReadOptions | None) -> Index:
    """The value that the user set, or else the runs' own stamps, thinned if they are many."""
    if given is not None:
        frame = pd.DataFrame({index: np.atleast_1d(given)})
        return as_index(with_stamps(frame, index, read)[index].to_numpy())
    if isinstance(emulator, CalibratedResponse):
        return emulator.stamps
    assert isinstance(emulator, CurveEmulator)
    stamps = emulator.model.index
    return stamps if len(stamps) <= _MOST_STAMPS else emulator.model.even_index(_MOST_STAMPS)


def _at_each(table: pd.DataFrame, index: str, stamps: Index) -> pd.DataFrame:
    """Each row repeated for each stamp. A row's new labels follow from its old one."""
    spread = table.loc[table.index.repeat(len(stamps))].assign(**{index: np.tile(stamps, len(table))})
    return spread.set_axis(spread.index * len(stamps) + np.tile(np.arange(len(stamps)), len(table)))


def _changed(factor: Factor, values: pd.Series, change: Any) -> Any:
    text = str(change)
    if factor.categorical:
        level = factor.spelling(text)
        factor.encode([level])
        return level
    relative = text.endswith("%") and text.startswith(("+", "-"))
    try:
        size = float(text[:-1] if relative else text)
    except ValueError:
        size = math.nan
    if not math.isfinite(size):
        raise InputError(
            f"--set {factor.name}={text}: give a number such as 0.05, or a signed change such as +10%."
        )
    return values * (100 + size) / 100 if relative else size


def _mean_columns(emulator: Predictor, rows: pd.DataFrame, base: pd.DataFrame | None) -> dict[str, Any]:
    if isinstance(emulator, CalibratedResponse):
        return emulator.columns(rows, base)
    mean, sd = emulator.mean_and_sd(rows)
    columns = {"mean": mean, "sd": sd, "lower": mean - 1.96 * sd, "upper": mean + 1.96 * sd}
    if base is not None:
        columns["change"] = mean - emulator.mean_and_sd(base)[0]
    return columns


def _crossing_notes(found: what_if.BreakEven, response: str, factor: Factor, target: float) -> list[str]:
    extent = "{} from {} to {}".format(factor.name, *map(figure, factor.bounds()))
    notes = []
    for count, what in (
        ((found.crossings == 0).sum(), "does not reach {} for {}"),
        ((found.crossings > 1).sum(), "crosses {} more than once for {}; the nearest crossing is given"),
    ):
        if count:
            where = f"In {count:,} of {len(found.value):,} rows, " if len(found.value) > 1 else ""
            notes.append(f"{where}{response} {what.format(figure(target), extent)}.")
    return notes


def parse_changes(settings: list[str]) -> dict[str, str]:
    """The `changes` of `predict` from texts of the form NAME=VALUE."""
    changes: dict[str, str] = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or not name or not value:
            raise InputError(f"--set {setting}: write NAME=VALUE, or a change such as NAME=+10%.")
        if name in changes:
            raise InputError(
                f"--set names '{name}' twice. To compare values, list them in a table of points."
            )
        changes[name] = value
    return changes

"""`fit_emulator` for a response that is a curve."""

from dataclasses import replace

import pandas as pd

from dfk_core.curves import CurveEmulator, CurveKriging
from dfk_core.curves.model import MOST_POINTS
from dfk_core.design.space import FactorSpace
from flows.emulators.fit_result import EmulatorFit
from flows.emulators.runs import Runs


def fit_curve(runs: Runs, space: FactorSpace, response: str, noise: str, seed: int) -> EmulatorFit:
    assert runs.index
    model = CurveKriging(noise=noise, categorical=space.categorical, seed=seed)
    summary = model.fit(space.encode(runs.frame), list(runs.frame[response])).summary()
    notes = []
    if len(runs.frame[space.names].drop_duplicates()) > MOST_POINTS:
        notes.append(
            f"An emulator of curves takes {MOST_POINTS:,} points, so an even sample of the runs is used."
        )
    return EmulatorFit(
        CurveEmulator(space, response, model, runs.index, failing=runs.failing),
        cv_rmse=model.leave_one_out().rmse,
        response_sd=summary["sd"],
        runs=len(runs.frame),
        warnings=notes,
    )


def with_curve_sensitivity(fit: EmulatorFit, seed: int) -> EmulatorFit:
    from dfk_core.curves.sensitivity import curve_sensitivity  # Slow to import, and seldom needed.

    emulator = fit.emulator
    assert isinstance(emulator, CurveEmulator)
    found = curve_sensitivity(emulator.model, emulator.domain, seed)
    first, total = found.overall
    names = emulator.space.names
    along = {emulator.index: found.index, f"{emulator.response}_sd": found.sd}
    for kind, shares in (("first", found.first), ("total", found.total)):
        along |= {f"{name}_{kind}": shares[:, column] for column, name in enumerate(names)}
    overall = pd.DataFrame({"first": first, "total": total}, index=names)
    return replace(fit, sensitivity=overall, sensitivity_along=pd.DataFrame(along))

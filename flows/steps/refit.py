"""Refit: fit an emulator of each response to the design's runs so far."""

import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dfk_core.curves import CurveEmulator, CurveKriging
from dfk_core.curves.tables import curve_columns
from dfk_core.design.feasible import feasible_points
from dfk_core.errors import FitError, InputError
from dfk_core.kriging import Emulator, Kriging
from flows.identity import code_key, content_key
from flows.runtime.session import CampaignSession
from flows.runtime.tasks import cached_task

_RIMSE_POINTS = 1024
_LARGEST_KEPT_BYTES = 2**24


def refit(session: CampaignSession) -> None:
    """Bring the emulators up to date, unless the planner says that this can wait."""
    if not session.planner.needs_refit():
        return
    design, spec = session.design, session.spec
    settings = [
        spec.model_dump_json(include={"factors", "parameters", "constraints", "seed"}),
        spec.simulator.deterministic,
    ]
    key = content_key(settings, design.fit_key, session.data_key, code_key())
    fits = _refit(session, key, key=key, label=session.progress.stage)
    if not all(zipfile.is_zipfile(session.folder / fit["model"]) for fit in fits.values()):
        fits = _refit(session, key, key=key, label=session.progress.stage, stale=True)
    _remove_large_models(session)
    design.fits = fits
    design.fit_key = key
    rimse = design.latest("rimse")
    design.history.append(
        {
            "batch": int(design.runs["batch"].max()),
            "runs": len(design.runs),
            "rimse": rimse,
            "cv_error": design.latest("cv_error"),
        }
    )
    session.show(rimse=next(iter(rimse.values()), None))


def _remove_large_models(session: CampaignSession) -> None:
    """A curve's model holds all its runs, so one for each batch could fill the disk. A replay refits them."""
    for fit in session.design.fits.values():
        path = session.folder / fit["model"]
        if "index" in fit and path.stat().st_size > _LARGEST_KEPT_BYTES:
            path.unlink()


@cached_task("refit")
def _refit(session: CampaignSession, key: str) -> dict[str, dict[str, Any]]:
    """Refit kriging to the runs so far."""
    space, spec = session.campaign.space, session.spec
    runs = session.design.successes
    points = space.encode(runs)
    # With fewer points a fit can be sure of itself and wrong, which would trip a stopping rule.
    least_points = max(2, min(len(space) + 2, space.size))
    if not space or len(np.unique(points, axis=0)) < least_points:
        return {}
    steering = session.planner.steering
    everywhere = space.snap(feasible_points(steering.domain, _RIMSE_POINTS, spec.seed))
    curves = curve_columns(runs)
    fits = {}
    for number, name in enumerate(spec.responses):
        try:
            emulator, figures = (_fit_curve if name in curves else _fit_number)(session, name, points)
        except FitError as error:
            session.warn(f"No emulator could be fitted to '{name}': {error}")
            continue
        model = emulator.model
        assert isinstance(model, Kriging | CurveKriging)
        path = f"models/{key}-{number}.npz"
        replace(emulator, failing=steering.region).save(session.folder / path)
        errors = {"rimse": float(model.rimse(everywhere)), "cv_error": float(model.leave_one_out().rmse)}
        fits[name] = {"model": path, **errors, **figures}
    return fits


def _fit_number(session: CampaignSession, name: str, points: np.ndarray) -> tuple[Emulator, dict[str, Any]]:
    design = session.design
    values = design.successes[name].to_numpy()
    if name in design.fits:
        model = design.model(name)
    else:
        model = Kriging(**_settings(session), structure=_stored_structure(session.folder))
    model.refit(points, values)
    figures = {
        "grid": bool(model.summary()["grid"]),
        "noise_sd": _noise_in_means(model, points),
        "sd": float(np.std(values, ddof=1)),
    }
    return Emulator(session.campaign.space, name, model), figures


def _fit_curve(session: CampaignSession, name: str, points: np.ndarray) -> tuple[Emulator, dict[str, Any]]:
    """Its figures are root mean squares along the index."""
    design, index = session.design, session.spec.index
    assert index
    if name in design.fits:
        model = CurveKriging.load(session.folder / design.fits[name]["model"])
    else:
        model = CurveKriging(**_settings(session))
    summary = model.refit(points, list(design.successes[name])).summary()
    counts = np.unique(points, axis=0, return_counts=True)[1]
    figures = {
        "index": index,
        "grid": summary["grid"],
        "noise_sd": summary["noise_sd"] * float(np.sqrt(np.mean(1 / counts))),
        "sd": summary["sd"],
    }
    return CurveEmulator(session.campaign.space, name, model, index), figures


def _settings(session: CampaignSession) -> dict[str, Any]:
    noise = "none" if session.spec.simulator.deterministic else "auto"
    return {"categorical": session.campaign.space.categorical, "noise": noise, "seed": session.spec.seed}


def _stored_structure(folder: Path) -> str:
    """A folder keeps the structure of its first emulators, so that a replay chooses the same runs."""
    for path in sorted(folder.glob("models/*.npz")):
        with suppress(InputError):  # A damaged file, or a curve's
            return Kriging.load(path).structure
    return "auto"


def _noise_in_means(model: Kriging, points: np.ndarray) -> float:
    """The part of the leave-one-out error that is the simulator's own noise."""
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    if len(distinct) == len(points):
        return 0.0  # Only replicates tell noise from what the emulator has failed to fit.
    return float(np.sqrt(np.mean(model.noise_sd(distinct) ** 2 / counts)))

"""Refit: fit an emulator of each response to the design's runs so far."""

import zipfile
from typing import Any

import numpy as np
from scipy.stats import qmc

from dfk_core.errors import FitError
from dfk_core.kriging import Emulator, Kriging
from flows.runtime.session import CampaignSession
from flows.runtime.tasks import cached_task
from flows.store.identity import code_key, content_key

_RIMSE_POINTS = 1024


def refit(session: CampaignSession) -> None:
    """Bring the emulators up to date, unless the last batch's sites are still being replicated."""
    if session.planner.is_replicating():
        return
    design, spec = session.design, session.spec
    settings = [spec.model_dump_json(include={"factors", "seed"}), spec.simulator.deterministic]
    key = content_key(settings, design.fit_key, session.data_key, code_key())
    fits = _refit(session, key, key=key, label=session.progress.stage)
    if not all(zipfile.is_zipfile(session.folder / fit["model"]) for fit in fits.values()):
        fits = _refit(session, key, key=key, label=session.progress.stage, stale=True)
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
    everywhere = space.snap(qmc.Sobol(len(space), seed=spec.seed).random(_RIMSE_POINTS))
    fits = {}
    for number, name in enumerate(spec.responses):
        values = runs[name].to_numpy()
        try:
            model = _fit(session, name, points, values)
        except FitError as error:
            session.warn(f"No emulator could be fitted to '{name}': {error}")
            continue
        path = f"models/{key}-{number}.npz"
        Emulator(space, name, model).save(session.folder / path)
        fits[name] = {
            "model": path,
            "rimse": float(model.rimse(everywhere)),
            "cv_error": float(model.leave_one_out().rmse),
            "grid": bool(model.summary()["grid"]),
            "noise_sd": _noise_in_means(model, points),
            "sd": float(np.std(values, ddof=1)),
        }
    return fits


def _fit(session: CampaignSession, response: str, points: np.ndarray, values: np.ndarray) -> Kriging:
    if response in session.design.fits:
        return session.design.model(response).refit(points, values)
    noise = "none" if session.spec.simulator.deterministic else "auto"
    model = Kriging(categorical=session.campaign.space.categorical, noise=noise, seed=session.spec.seed)
    return model.fit(points, values)


def _noise_in_means(model: Kriging, points: np.ndarray) -> float:
    """The part of the leave-one-out error that is the simulator's own noise."""
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    if len(distinct) == len(points):
        return 0.0  # Only replicates tell noise from what the emulator has failed to fit.
    return float(np.sqrt(np.mean(model.noise_sd(distinct) ** 2 / counts)))

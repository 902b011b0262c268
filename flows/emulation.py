"""The design runs so far, and the emulators refitted to them after each step."""

import math
import zipfile
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from dfk_core.errors import FitError
from dfk_core.kriging import Emulator, Kriging
from flows.identity import code_key, content_key
from flows.session import Session
from flows.steps import step

_RIMSE_POINTS = 1024


class Emulation:
    def __init__(self, session: Session) -> None:
        self._session, self._space = session, session.campaign.space
        self.runs = pd.DataFrame()
        self.history: list[dict[str, Any]] = []
        self.fits: dict[str, dict[str, Any]] = {}
        """The latest fit of each response that has one."""
        spec = session.spec
        self._key = content_key(
            spec.model_dump_json(include={"factors", "seed"}), spec.simulator.deterministic
        )

    @property
    def successes(self) -> pd.DataFrame:
        return self.runs[self.runs["status"] == "ok"]

    def add(self, runs: pd.DataFrame) -> None:
        self.runs = pd.concat([self.runs, runs], ignore_index=True) if len(self.runs) else runs

    def models(self) -> dict[str, Kriging]:
        return {name: self._load(name) for name in self.fits}

    def errors(self, kind: str) -> dict[str, list[float]]:
        """Each response's `rimse` or `cv_error` after each step."""
        return {
            name: [entry[kind].get(name, math.nan) for entry in self.history]
            for name in self._session.spec.responses
        }

    def latest(self, key: str) -> dict[str, float]:
        return {name: fit[key] for name, fit in self.fits.items()}

    def refit(self, label: str) -> None:
        session = self._session
        self._key = content_key(self._key, session.data_key, code_key())
        fits = refit(session, self, key=self._key, label=label)
        if not all(zipfile.is_zipfile(session.folder / fit["model"]) for fit in fits.values()):
            fits = refit(session, self, key=self._key, label=label, stale=True)
        self.fits = fits
        batch, rimse = int(self.runs["batch"].max()), self.latest("rimse")
        self.history.append(
            {"batch": batch, "runs": len(self.runs), "rimse": rimse, "cv_error": self.latest("cv_error")}
        )
        session.show(rimse=next(iter(rimse.values()), None))

    def fit(self) -> dict[str, dict[str, Any]]:
        spec, runs = self._session.spec, self.successes
        points = self._space.encode(runs)
        # With fewer points a fit can be sure of itself and wrong, which would trip a stopping rule.
        if not self._space or len(np.unique(points, axis=0)) < self._least_points():
            return {}
        everywhere = self._space.snap(qmc.Sobol(len(self._space), seed=spec.seed).random(_RIMSE_POINTS))
        fits = {}
        for number, name in enumerate(spec.responses):
            values = runs[name].to_numpy()
            try:
                model = (
                    self._load(name).refit(points, values)
                    if name in self.fits
                    else self._new().fit(points, values)
                )
            except FitError as error:
                self._session.warn(f"No emulator could be fitted to '{name}': {error}")
                continue
            path = self._path(number)
            Emulator(self._space, name, model).save(self._session.folder / path)
            fits[name] = {
                "model": path,
                "rimse": float(model.rimse(everywhere)),
                "cv_error": float(model.leave_one_out().rmse),
                "grid": bool(model.summary()["grid"]),
                "noise_sd": _noise_in_means(model, points),
                "sd": float(np.std(values, ddof=1)),
            }
        return fits

    def _least_points(self) -> int:
        return int(max(2, min(len(self._space) + 2, self._space.size)))

    def _new(self) -> Kriging:
        spec = self._session.spec
        noise = "none" if spec.simulator.deterministic else "auto"
        return Kriging(categorical=self._space.categorical, noise=noise, seed=spec.seed)

    def _path(self, number: int) -> str:
        return f"models/{self._key}-{number}.npz"

    def _load(self, name: str) -> Kriging:
        # Always from the file, so that a resumed campaign does the same arithmetic as an unbroken one.
        model = Emulator.load(self._session.folder / self.fits[name]["model"]).model
        assert isinstance(model, Kriging)
        return model


def _noise_in_means(model: Kriging, points: np.ndarray) -> float:
    """The part of the leave-one-out error that is the simulator's own noise."""
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    if len(distinct) == len(points):
        return 0.0  # Only replicates tell noise from what the emulator has failed to fit.
    return float(np.sqrt(np.mean(model.noise_sd(distinct) ** 2 / counts)))


@step("refit")
def refit(session: Session, emulation: Emulation) -> dict[str, dict[str, Any]]:
    """Refit kriging to the runs so far."""
    return emulation.fit()

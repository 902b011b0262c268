"""How the calibrated model fits each response, and which measurement would teach most."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dfk_core.calibration.posterior import Posterior
from dfk_core.calibration.predictive import model_draws, predictive
from dfk_core.calibration.problem import Places, Problem
from dfk_core.calibration.results import Band, NextMeasurement, ResponseFit
from dfk_core.kriging.kernels import Array

_DRAWS = 400
_MOST_SHOWN = 2000


def best_run(posterior: Posterior) -> int:
    """The run whose parameter values fit best, among those tried at about as many sites as any."""
    runs = posterior.runs
    rows = np.flatnonzero(runs.ok & (np.abs(runs.unit - 0.5) <= 0.5 + 1e-9).all(axis=1))
    rows = rows if len(rows) else np.flatnonzero(runs.ok)
    unit, first, label = np.unique(runs.unit[rows], axis=0, return_index=True, return_inverse=True)
    tried = np.unique(np.c_[label.ravel(), runs.site[rows]], axis=0)
    sites = np.bincount(tried[:, 0])
    misfit = np.concatenate([posterior.misfit(part) for part in np.array_split(unit, 1 + len(unit) // 500)])
    return int(rows[first[np.argmin(np.where(2 * sites >= sites.max(), misfit, np.inf))]])


def describe_fits(
    posterior: Posterior,
    points: Array,
    mode: Array,
    best: int,
    misfits: dict[str, str],
    rng: np.random.Generator,
) -> tuple[dict[str, ResponseFit], NextMeasurement]:
    problem = posterior.problem
    unit = points[:_DRAWS]
    prior = np.vstack([np.full(len(mode), 0.5), mode, posterior.prior_draws(_DRAWS // 2)])
    fits, candidates = {}, []
    for name, likelihood in posterior.likelihoods.items():
        rows = likelihood.rows
        fitted = problem.fitted[rows.places]
        shown = np.unique(np.linspace(0, len(rows) - 1, _MOST_SHOWN).astype(int))
        before = likelihood.emulator.mean(prior)
        after = model_draws(likelihood.emulator, unit, rng)
        system = predictive(likelihood, unit, rng)
        fits[name] = ResponseFit(
            rmse_before=_rms((before[0] - rows.values)[fitted]),
            rmse_after=_rms((before[1] - rows.values)[fitted]),
            rmse_best=_real_rmse(posterior, name, best),
            noise_sd=_rms(system.noise_sd),
            discrepancy_sd=system.discrepancy_sd if problem.discrepancy else None,
            misfit=misfits.get(name),
            settings=_settings(problem, name, shown),
            observed=rows.values[shown].tolist(),
            held_out=(~fitted[shown]).tolist(),
            before=_band(before[2:, shown], before[0, shown]),
            after=_band(after[:, shown]),
            discrepancy=_band(system.discrepancy[:, shown]) if problem.discrepancy else None,
        )
        gains = _gains(unit, system.corrected, system.noise_sd)
        at = {key: values[0] for key, values in _settings(problem, name, np.array([gains.argmax()])).items()}
        candidates.append(NextMeasurement(name, at, float(gains.max())))
    return fits, max(candidates, key=lambda candidate: candidate.gain)


def _gains(unit: Array, system: Array, noise_sd: Array) -> Array:
    """The mean share (n,) of the parameters' variance that one more measurement at each row would remove."""
    standard = (unit - unit.mean(axis=0)) / (unit.std(axis=0) + 1e-300)
    covariance = standard.T @ (system - system.mean(axis=0)) / len(unit)
    return np.mean(covariance**2, axis=0) / (system.var(axis=0) + noise_sd**2 + 1e-300)


def _real_rmse(posterior: Posterior, response: str, best: int) -> float | None:
    problem, runs = posterior.problem, posterior.runs
    rows = problem.rows[response]
    there = (runs.unit == runs.unit[best]).all(axis=1) & runs.ok
    gaps = []
    for site in np.intersect1d(runs.site[there], rows.site):
        these = (rows.site == site) & problem.fitted[rows.places]
        stamps = None if rows.stamps is None else rows.stamps[these]
        outputs = runs.outputs(response, stamps, there & (runs.site == site))
        gaps.append(outputs.mean(axis=0) - rows.values[these])
    every = np.concatenate([[], *gaps])
    return _rms(every) if len(every) and np.isfinite(every).all() else None


def _settings(problem: Problem, response: str, shown: Places) -> dict[str, list[Any]]:
    rows = problem.rows[response]
    table = problem.observed.iloc[rows.places[shown]]
    settings = {name: table[name].tolist() for name in problem.factors.names}
    if problem.index and rows.stamps is not None:
        stamps = rows.stamps[shown]
        dated = stamps.dtype.kind == "M"
        settings[problem.index] = (pd.DatetimeIndex(stamps).astype(str) if dated else stamps).tolist()
    return settings


def _band(draws: Array, centre: Array | None = None) -> Band:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return Band((draws.mean(axis=0) if centre is None else centre).tolist(), lower.tolist(), upper.tolist())


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))

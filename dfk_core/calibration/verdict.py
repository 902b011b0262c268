"""The verdict on a calibrated model: `validate` on held-out rows, allowing for the parameters' uncertainty.

The model is judged at its best values. A pass must also hold at the plausible values that predict the
held-out rows worst, and a failure at those that predict them best (compare Berger and Boos 1994).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import chi2

from dfk_core.calibration.holdout import Holdout
from dfk_core.calibration.posterior import Memory, Posterior
from dfk_core.calibration.predictive import model_draws
from dfk_core.calibration.problem import Mask, Problem
from dfk_core.kriging.kernels import Array
from dfk_core.validation import validate
from dfk_core.validation.decision import worst
from dfk_core.validation.results import ResponseValidation, Validation
from dfk_core.words import describe_site

_DRAWS = 300
_PLAUSIBLE = 0.95
# The check on the fitted rows can only turn a verdict to invalid, so it gets this small share of alpha.
_FORM_ALPHA = 0.2
_LEAST_ALPHA = 1e-4

Models = dict[str, Array]
"""By response, the model's value at each row of the observations."""


@dataclass(frozen=True)
class Judgement:
    """`form` judges the best fit on the rows that tuned it. Where it is invalid, no values fit."""

    validation: Validation
    form: Validation


def judge(
    posterior: Posterior,
    points: Array,
    best: Array,
    holdout: Holdout,
    keywords: dict[str, Any],
    rng: np.random.Generator,
) -> Judgement:
    """Judge the model whose parameters have draws `points` (m, p) and are most probable at `best` (p,)."""
    problem = posterior.problem
    memory = posterior.memory(best, points)
    tuned = len(problem.parameters) + keywords.get("fitted", 0)
    closest = _Cases(problem)
    closest.add(posterior, points, posterior.least_squares(best), problem.fitted, rng)
    alpha = max(_FORM_ALPHA * keywords.get("alpha", 0.05), _LEAST_ALPHA)
    form = _validate(
        problem, closest.favourable, problem.fitted, keywords | {"alpha": alpha, "fitted": tuned}
    )

    cases = _Cases(problem)
    if holdout.method == "cross-validation":
        for fold in holdout.folds:
            cases.add(*_without(posterior, fold, memory), fold, rng)
    else:
        cases.add(posterior, points, best, holdout.folds[0] if holdout.folds else problem.fitted, rng)
    if not holdout.folds:
        keywords = keywords | {"fitted": tuned}

    central = _validate(problem, cases.central, cases.rows, keywords)
    details = dict(central.responses)
    verdicts = {detail.verdict for detail in details.values()}
    if "invalid" in verdicts:
        kind = _validate(problem, cases.favourable, cases.rows, keywords)
        details = {name: _if_fails(detail, kind.responses[name]) for name, detail in details.items()}
    if "valid" in verdicts and holdout.folds:
        harsh = _validate(problem, cases.unfavourable, cases.rows, keywords)
        details = {name: _if_passes(detail, harsh.responses[name]) for name, detail in details.items()}
    obstacle = _TUNED if not holdout.folds else _unrun(posterior, best)
    for name, detail in details.items():
        if detail.verdict == "valid" and obstacle:
            details[name] = _with(detail, "inconclusive", obstacle)
        if (
            detail.verdict != "invalid"
            and name in form.responses
            and form.responses[name].verdict == "invalid"
        ):
            reason = f"It fails even on the data that tuned it. {form.responses[name].reason}"
            details[name] = _with(detail, "invalid", reason)
    return Judgement(_together(central, details, problem.responses), form)


_TUNED = (
    "The model agrees with the data that tuned it, which is no evidence that it predicts. "
    "Hold some observations out, or measure more."
)


def _unrun(posterior: Posterior, best: Array) -> str:
    """A sentence if the emulator alone vouches for the model where the simulator gave no answer."""
    runs = posterior.runs
    at_best = np.abs(runs.unit - best).max(axis=1) <= np.abs(runs.unit - best).max(axis=1).min()
    for tried in (runs.site >= 0, at_best & (runs.site >= 0)):
        if len(failed := np.setdiff1d(runs.site[tried], runs.site[tried & runs.ok])):
            site = describe_site(posterior.problem.sites.iloc[failed[0]].to_dict())
            return f"It agrees where it ran, but the simulator failed at {site or 'its best values'}."
    return ""


def _without(posterior: Posterior, fold: Mask, memory: Memory) -> tuple[Posterior, Array, Array]:
    """The posterior without a fold, its draws and its mode."""
    rest = posterior.for_rows(~fold, memory)
    population = rest.sketch()
    return rest, population.points, rest.mode(population.points, population.values)


class _Cases:
    """The model at the judged rows: at the best values, and at the kindest and harshest plausible ones."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        count = len(problem.observed)
        self.rows = np.zeros(count, dtype=bool)
        self.central: Models = {name: np.full(count, np.nan) for name in problem.responses}
        self.favourable = {name: model.copy() for name, model in self.central.items()}
        self.unfavourable = {name: model.copy() for name, model in self.central.items()}

    def add(
        self, posterior: Posterior, points: Array, best: Array, judged: Mask, rng: np.random.Generator
    ) -> None:
        self.rows |= judged
        unit = points[rng.permutation(len(points))[:_DRAWS]]
        for name, emulator in posterior.emulators.items():
            rows = self._problem.rows[name]
            these = judged[rows.places]
            if not these.any():
                continue
            places, observed = rows.places[these], rows.values[these]
            central = emulator.mean(best[None])[0, these]
            draws = model_draws(emulator, unit, rng)[:, these]
            order = np.argsort(np.sum((draws - observed) ** 2, axis=1))
            self.central[name][places] = central
            self.unfavourable[name][places] = draws[order[int(_PLAUSIBLE * len(order))]]
            self.favourable[name][places] = central + _towards(observed - central, draws - central)


def _towards(gap: Array, deviations: Array) -> Array:
    """The plausible change (n,) that closes most of a gap, given draws (m, n) of such changes."""
    _, sizes, directions = np.linalg.svd(deviations / np.sqrt(len(deviations)), full_matrices=False)
    along = directions @ gap
    variances = sizes**2
    # A ridge regression. Its penalty starts at the noise that is left, and grows until it is plausible.
    penalty = max(np.mean(gap**2) * 1e-6, 1e-300)
    for _ in range(200):
        shares = variances / (variances + penalty)
        left = np.sum((gap - (shares * along) @ directions) ** 2) / max(len(gap) - shares.sum(), 1.0)
        distance = np.sum(variances * (along / (variances + penalty)) ** 2)
        if penalty >= left and distance <= chi2.ppf(_PLAUSIBLE, max(shares.sum(), 1.0)):
            break
        penalty *= 1.5
    return (shares * along) @ directions


def _validate(problem: Problem, models: Models, judged: Mask, keywords: dict[str, Any]) -> Validation:
    keys = [*problem.factors.names, *filter(None, [problem.index])]
    observed = problem.observed[judged].copy()
    simulated = observed[keys].assign(**{name: model[judged] for name, model in models.items()})
    cell = simulated.groupby(keys, dropna=False).ngroup() if keys else np.zeros(len(simulated))
    # Folds can predict differently at one site. Each row keeps its own gap, about the folds' mean.
    for name in models:
        mean = simulated[name].groupby(cell).transform("mean")
        shift = mean - simulated[name]
        observed[name] += shift.where(shift.abs() > 1e-12 * mean.abs(), 0.0)
        simulated[name] = mean
    simulated = simulated.groupby(cell).head(1)
    if problem.index:
        simulated = simulated.sort_values(keys)
    if problem.noisy:
        # A measurement then scatters by the simulator's noise too, so the scatter is taken from the data.
        keywords = keywords | {"noise_sd": None}
    result = validate(
        observed,
        simulated.reset_index(drop=True),
        problem.factors.names,
        problem.responses,
        seed=problem.seed,
        space=problem.factors,
        deterministic=True,
        index=problem.index,
        **keywords,
    )
    return replace(result, warnings=[note for note in result.warnings if " simulated rows" not in note])


def _with(detail: ResponseValidation, verdict: Any, reason: str) -> ResponseValidation:
    return replace(detail, verdict=verdict, reason=reason)


def _if_fails(detail: ResponseValidation, kind: ResponseValidation) -> ResponseValidation:
    detail = replace(detail, p_value=max(detail.p_value, kind.p_value))
    if detail.verdict != "invalid" or kind.verdict == "invalid":
        return detail
    if kind.verdict == "not-rejected":
        return _with(detail, "not-rejected", f"With the parameters' uncertainty allowed for: {kind.reason}")
    return _with(
        detail,
        "inconclusive",
        f"It fails at its best values, but not at all the values that the data and the runs allow. "
        f"{detail.reason}",
    )


def _if_passes(detail: ResponseValidation, harsh: ResponseValidation) -> ResponseValidation:
    if detail.verdict != "valid" or harsh.verdict == "valid":
        return detail
    return _with(
        detail,
        "inconclusive",
        "It passes at its best values, but not at all the values that the data and the runs allow. "
        "More measurements to calibrate on would narrow them.",
    )


def _together(
    central: Validation, details: dict[str, ResponseValidation], responses: list[str]
) -> Validation:
    verdict = worst(detail.verdict for detail in details.values())
    name = next(name for name, detail in details.items() if detail.verdict == verdict)
    reason = f"{name}: " * (len(details) > 1) + details[name].reason
    if verdict == central.verdict and details[name].reason == central.responses[name].reason:
        reason = central.reason
    if verdict == "valid" and (unjudged := [name for name in responses if name not in details]):
        verdict, reason = (
            "inconclusive",
            f"No measurement of '{unjudged[0]}' was held out, so it was not judged.",
        )
    return replace(
        central,
        verdict=verdict,
        reason=reason,
        p_value=min(detail.p_value for detail in details.values()),
        responses=details,
        next_sites=central.next_sites if verdict == "inconclusive" else central.next_sites.iloc[:0],
    )

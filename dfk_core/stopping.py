"""When a campaign has run enough: its error is small or has stopped falling, or a budget is spent."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dfk_core.amounts import Amount
from dfk_core.errors import InputError, suggest

__all__ = ["Stop", "StoppingRules"]

Histories = Mapping[str, Sequence[float]]

# Duan et al., section 5: the last five batches against all before them.
WINDOW = 5
# A fit to a handful of runs can be both wrong and sure of itself, so a target counts as met only
# after this many runs, and once it has survived some fresh ones.
LEAST_RUNS = 20
CONFIRMING_RUNS = 8


@dataclass(frozen=True)
class Stop:
    """Why a design ends.

    Attributes
    ----------
    rule : str
        The key of the rule that fired.
    reason : str
        The same in a sentence.
    """

    rule: str
    reason: str


@dataclass(frozen=True)
class StoppingRules:
    """When a design has enough runs.

    Only the rules that are given apply. An error rule fires when it holds for every response.

    Parameters
    ----------
    max_runs, max_cost, max_seconds : float, optional
        The budgets.
    target_error : float, str or dict of those by response, optional
        The emulator's error that is small enough: in the response's units, or as a share of its standard
        deviation such as "5%".
    rimse_improvement, cv_improvement : float, optional
        A percentage. The rule fires when the predicted or the cross-validated error improves by less.
    """

    max_runs: int | None = None
    max_cost: float | None = None
    max_seconds: float | None = None
    target_error: float | str | Mapping[str, float | str] | None = None
    rimse_improvement: float | None = None
    cv_improvement: float | None = None

    def __post_init__(self) -> None:
        for key in ("max_runs", "max_cost", "max_seconds", "rimse_improvement", "cv_improvement"):
            if (value := getattr(self, key)) is not None and not value > 0:
                raise InputError(f"{key} must be above 0, not {value}.")
        target = self.target_error
        if target is not None:
            for value in target.values() if isinstance(target, Mapping) else [target]:
                Amount.parse(value, "target_error")

    def check(
        self,
        rimse: Histories,
        cv: Histories,
        *,
        runs: int,
        cost: float = 0.0,
        seconds: float = 0.0,
        spread: Mapping[str, float] | None = None,
        noise: Mapping[str, float] | None = None,
    ) -> Stop | None:
        """Find the first rule that holds. Error rules come before budgets.

        Parameters
        ----------
        rimse, cv : dict of lists of float
            Each response's predicted and cross-validated error after each batch so far; NaN where there was
            no fit.
        runs, cost, seconds : float
            What has been spent.
        spread : dict of float, optional
            Each response's standard deviation.
        noise : dict of float, optional
            The standard deviation of the simulator's own noise within `cv`, which no emulator can remove and
            which so does not count against a target. Give it only where replicates have measured it: a fit
            alone can take its own misfit for noise.

        Returns
        -------
        Stop or None
            None to go on.
        """
        return (
            self._on_target(rimse, cv, runs, spread or {}, noise or {})
            or _plateau("rimse_improvement", "predicted error (RIMSE)", rimse, self.rimse_improvement)
            or _plateau("cv_improvement", "cross-validation error", cv, self.cv_improvement)
            or _spent("max_runs", runs, self.max_runs, "The budget of {:,.10g} runs is spent.")
            or _spent("max_cost", cost, self.max_cost, "The cost budget of {:,.10g} is spent.")
            or _spent("max_seconds", seconds, self.max_seconds, "The time budget of {:,.10g} s is spent.")
        )

    def _on_target(
        self,
        rimse: Histories,
        cv: Histories,
        runs: int,
        spread: Mapping[str, float],
        noise: Mapping[str, float],
    ) -> Stop | None:
        target = self.target_error
        if target is None or runs < LEAST_RUNS:
            return None
        met = []
        for name, value in (target if isinstance(target, Mapping) else dict.fromkeys(rimse, target)).items():
            if name not in rimse:
                raise InputError(f"target_error names '{name}', which is no response. {suggest(name, rimse)}")
            limit = Amount.parse(value, "target_error").of(spread.get(name, math.nan))
            fits = 1 + max(1, math.ceil(CONFIRMING_RUNS * len(rimse[name]) / runs))
            predicted, crossed = list(rimse[name])[-fits:], list(cv.get(name, ()))[-fits:]
            cv_limit = math.hypot(limit, noise.get(name, 0.0))
            if sum(e <= limit for e in predicted) < fits or sum(e <= cv_limit for e in crossed) < fits:
                return None
            met.append(f"{name}: {predicted[-1]:.3g}, target {limit:.3g}")
        reason = f"The emulator's error met its target, and cross-validation agrees ({'; '.join(met)})."
        return Stop("target_error", reason) if met else None


def improvement(history: Sequence[float]) -> float:
    """By what percentage the best of the last five fits beats the best before them; NaN if too few."""
    errors = [error for error in history if math.isfinite(error)]
    if len(errors) <= WINDOW:
        return math.nan
    before, recent = min(errors[:-WINDOW]), min(errors[-WINDOW:])
    return 100 * max(before - recent, 0.0) / before if before > 0 else 0.0


def _plateau(rule: str, what: str, histories: Histories, percent: float | None) -> Stop | None:
    gains = [improvement(history) for history in histories.values()]
    if percent is None or not gains or not all(gain < percent for gain in gains):
        return None
    return Stop(
        rule, f"The {what} improved by {max(gains):.1f}% in the last {WINDOW} batches, under {percent:g}%."
    )


def _spent(rule: str, used: float, budget: float | None, reason: str) -> Stop | None:
    # A sum of costs such as 0.1 can fall short of its budget by a rounding error.
    spent = budget is not None and used >= budget * (1 - 1e-12)
    return Stop(rule, reason.format(budget)) if spent else None

"""From the caller's two tables to each response's readings and runs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.run_columns import failed_rows
from dfk_core.validation import inputs
from dfk_core.validation.inputs import Columns
from dfk_core.validation.prediction import Prediction
from dfk_core.validation.readings import Readings, Unanswered
from dfk_core.validation.runs import Runs
from dfk_core.validation.sites import Sites
from dfk_core.words import counted

# Kriging speaks for the simulator no further beyond its runs than this share of their range.
_MOST_EXTRAPOLATION = 0.1


@dataclass(frozen=True)
class Paired:
    """One response's data.

    Attributes
    ----------
    runs, design : Runs
        The runs to compare with, and those over the whole region.
    unanswered : Unanswered
        The observations that are left out of `readings`, because the simulator says nothing at their sites.
    shares_seeds : bool
        Whether many runs have the same seed or realisation.
    """

    readings: Readings
    runs: Runs
    design: Runs
    unanswered: Unanswered
    shares_seeds: bool
    notes: list[str]

    def seed_notes(self, simulated: Prediction) -> list[str]:
        if not self.shares_seeds or simulated.noisy is False or simulated.run_variance is not None:
            return []
        return [
            "Many runs share a seed or a realisation. If the simulator is noisy they share its noise "
            "too, which can pass for a bias: give replications at the observed sites."
        ]


class Tables:
    """The columns that matter, checked. `notes` says what was left out."""

    def __init__(
        self,
        observed: pd.DataFrame,
        simulated: pd.DataFrame,
        factors: list[str],
        responses: list[str],
        group: str | None,
        space: FactorSpace | None,
        design_runs: pd.DataFrame | None,
    ) -> None:
        self.observed, self.factors, self.responses, self.space = observed, factors, responses, space
        categories = {name for name in factors if inputs.is_category(name, [observed, simulated], space)}
        observed, self._sides = inputs.split_limits(observed, responses)
        self._observed, self.notes = inputs.read_columns(observed, "observed", factors, responses, categories)
        self._simulated, more = inputs.read_columns(simulated, "simulated", factors, responses, categories)
        self.notes += more
        self._design: Columns | None = None
        if design_runs is not None and len(design_runs):
            self._design = inputs.read_columns(design_runs, "design", factors, responses, categories)[0]
        self._groups = inputs.group_labels(observed, group)
        self._seeds, self._whole = inputs.seed_labels(simulated)
        self._failed = failed_rows(simulated) & simulated[factors].notna().all(axis=1).to_numpy()
        self._failed &= "status" not in factors + responses
        self.measured_responses = [name for name in responses if not np.isnan(self._observed[name]).all()]
        if not self.measured_responses:
            raise InputError(
                f"The observed table has no value for '{responses[0]}', so there is nothing to compare."
            )
        for name in responses:
            if name not in self.measured_responses:
                self.notes.append(f"'{name}' has no observations, so it was not judged.")

    def paired(self, response: str) -> Paired:
        where, values, places = inputs.rows_with(self._observed, response, self.factors)
        run_at, results, rows = inputs.rows_with(self._simulated, response, self.factors)
        if not len(results):
            raise InputError(f"The simulated table has no successful run with a value for '{response}'.")
        design_at, design_results, _ = inputs.rows_with(
            self._design or self._simulated, response, self.factors
        )
        space = inputs.working_space(self.factors, [where, run_at, design_at], self.space)
        runs = Runs(Sites(space, run_at, len(results)), results, self._seeds[rows], self._whole)
        design = runs
        if self._design is not None and len(design_results):
            design = Runs(Sites(space, design_at, len(design_results)), design_results)
        groups = None if self._groups is None else self._groups[places]
        readings = Readings(
            Sites(space, where, len(values)), values, self._sides[response][places], groups, places
        )

        notes = inputs.outside_ranges(where, run_at, self.space)
        some_failed, beyond = self._failed_at(readings.rows), _beyond(readings.rows, runs.points)
        failed = some_failed & (runs.find(readings.rows) < 0) if some_failed.any() else some_failed
        beyond &= ~failed
        if (failed | beyond).all():
            cause = "failed" if failed.all() else "lies far from them, or failed"
            raise InputError(
                f"Every run for the observed sites {cause}, so there is nothing to compare. Check the "
                "factors' units, and run the simulator at the observed sites."
            )
        if failed.any():
            notes.append(f"The simulator failed at the sites of {_left_out(failed)}.")
        elif some_failed.any():
            notes.append("Some runs at the observed sites failed, which biases the verdict unless by chance.")
        if beyond.any():
            notes.append(f"The runs do not reach the sites of {_left_out(beyond)}.")
        unreached = readings.rows.take(np.flatnonzero(beyond))
        unanswered = Unanswered(int(failed.sum()), [unreached.at(row) for row in range(len(unreached))])
        if unanswered:
            readings = readings.take(np.flatnonzero(~(failed | beyond)))
        shares_seeds = bool(np.ptp(self._seeds) < len(self._seeds) / 2 - 1)
        return Paired(readings, runs, design, unanswered, shares_seeds, notes)

    def _failed_at(self, rows: Sites) -> NDArray[np.bool_]:
        """For each observation, whether a run failed at its site."""
        if not self._failed.any():
            return np.zeros(len(rows), dtype=bool)
        failed = set(
            zip(*(self._simulated[name][self._failed].tolist() for name in self.factors), strict=True)
        )
        sites = zip(*(rows.values[name].tolist() for name in self.factors), strict=True)
        return np.array([site in failed for site in sites] or [True] * len(rows))


def _beyond(rows: Sites, runs: Sites) -> NDArray[np.bool_]:
    """For each observation, whether it lies well outside the range over which the runs vary a factor."""
    low, high = runs.unit.min(axis=0), runs.unit.max(axis=0)
    margin = np.where(high > low, _MOST_EXTRAPOLATION * (high - low), np.inf)
    margin[runs.space.categorical] = np.inf
    return np.any((rows.unit < low - margin) | (rows.unit > high + margin), axis=1)


def _left_out(rows: NDArray[np.bool_]) -> str:
    count = int(rows.sum())
    return f"{counted(count, 'observation')}, which {'is' if count == 1 else 'are'} left out"

"""Turns a design's sites into runs: replications, budgets, and how many batches go in one step."""

import math
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

from flows.inputs import Inputs
from flows.planning.designs import Evidence, Site, choose_design
from flows.runs import Point, content_key, site

# A step costs a handful of Prefect tasks and a refit. When no rule has to be checked after each batch,
# steps past this size double the campaign, so that their cost stays linear in the runs.
_SINGLE_BATCHES, _SINGLE_RUNS = 32, 1024


class Planner:
    def __init__(self, inputs: Inputs, evidence: Evidence) -> None:
        spec, self._evidence = inputs.campaign.spec, evidence
        simulator, stop = spec.simulator, spec.stop
        self._design = choose_design(inputs)
        self.notes = self._design.notes
        self.fixed = self._design.fixed
        self.may_stop_early = bool(stop.model_dump(exclude={"max_runs", "max_cost"}, exclude_none=True))
        self._replications = simulator.replications if isinstance(simulator.replications, int) else 1
        affordable = stop.max_cost / simulator.cost * (1 + 1e-12) if stop.max_cost else math.inf
        self.budget_rule = "max_cost" if affordable < (stop.max_runs or math.inf) else "max_runs"
        most = min(affordable, stop.max_runs or math.inf)
        self.budget = int(most) // self._replications * self._replications if most < math.inf else None
        noisy = inputs.recipe.takes_seed or simulator.kind == "manual" or simulator.replications != 1
        self._repeats = noisy if simulator.deterministic is None else not simulator.deterministic
        self._settings = [
            spec.model_dump_json(include={"factors", "seed", "design"}),
            [simulator.replications, self._repeats, self.budget, self.may_stop_early],
        ]
        self._steps: list[list[Point]] = []
        self._upcoming = self._fixed_steps()
        self._lock = threading.Lock()  # Workers look ahead from their own threads.

    def step(self, number: int) -> list[Point]:
        """The runs of a step, counted from 0; none when the design or the budget is spent."""
        with self._lock:
            while len(self._steps) <= number:
                self._steps.append(next(self._upcoming, []))
            return self._steps[number]

    def key(self, number: int, data_key: str) -> str:
        """A hash of all that decides a step's runs."""
        return content_key(self._settings, number, None if self.fixed else data_key)

    def is_spent(self, runs: int) -> bool:
        return self.budget is not None and runs + self._replications > self.budget

    def future(self) -> Iterator[Point]:
        """Every run of a fixed design, in order."""
        for number in count():
            if not (self.fixed and (points := self.step(number))):
                return
            yield from points

    def _fixed_steps(self) -> Iterator[list[Point]]:
        made: Counter[Any] = Counter()
        step: list[Point] = []
        total = batch = barren = 0
        for proposal in count(1):
            sites = self._design.propose(proposal, self._evidence)
            points = self._points(sites, batch + 1, made, total + len(step))
            # Among a few discrete values, a deterministic simulator runs out of new sites.
            barren = 0 if points else barren + len(sites)
            if not sites or total + len(step) == self.budget or barren > 1000 + 20 * len(made):
                break
            batch += bool(points)
            step += points
            single = self.may_stop_early or (batch <= _SINGLE_BATCHES and total < _SINGLE_RUNS)
            if step and (single or len(step) >= total):
                yield step
                total, step = total + len(step), []
        yield step

    def _points(self, sites: Sequence[Site], batch: int, made: Counter[Any], spent: int) -> list[Point]:
        points: list[Point] = []
        for values in sites:
            if self.budget and spent + len(points) + self._replications > self.budget:
                break
            place = site(values)
            if self._repeats or not made[place]:
                points += [Point(values, made[place] + i, batch) for i in range(self._replications)]
                made[place] += self._replications
        return points

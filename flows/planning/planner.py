"""Turns a design's sites into runs: replications, budgets, and how many batches go in one step."""

import math
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import count
from typing import Any

from dfk_core.design.dfk import LEAST_REPLICATIONS, more_replications
from flows.config.inputs import Inputs
from flows.identity import content_key
from flows.planning.designs import Design, Whole, choose_design
from flows.planning.state import DesignState
from flows.planning.steering import Steering
from flows.planning.table_sites import TableSites
from flows.store.runs import Point, site

# A step costs a handful of Prefect tasks and a refit. When no rule has to be checked after each batch,
# steps past this size double the campaign, so that their cost stays linear in the runs.
_SINGLE_BATCHES, _SINGLE_RUNS = 32, 1024
# Up to this many runs a fit takes a fraction of a second, so it is worth making only to show the error.
_CHEAP_FIT_RUNS = 256
# The most that a design may take of a calibration's budget.
_SHARE_FOR_A_DESIGN = 1 / 3


class Planner:
    def __init__(self, inputs: Inputs, state: DesignState) -> None:
        spec = self._spec = inputs.campaign.spec
        simulator, stop, space = spec.simulator, spec.stop, inputs.campaign.space
        self._state, self._names = state, space.names
        self.steering = Steering(space, state, spec.seed)
        self._table = None if inputs.table is None else TableSites(inputs.table, space)

        noisy = inputs.noisy
        asked = simulator.replications != 1 or (simulator.kind == "manual" and not simulator.deterministic)
        self._repeats = noisy or asked or bool(self._table)
        """Whether a second run at a site can tell anything new."""
        method, replications = spec.design.method, 1 if self._table else simulator.replications
        self._until_precise = method != "adaptive" and not self._table
        self._until_precise &= replications == "adaptive" or (method == "dfk" and noisy and replications == 1)
        fixed_count = replications if isinstance(replications, int) else 1
        self._replications = LEAST_REPLICATIONS if self._until_precise else fixed_count

        affordable = stop.max_cost / simulator.cost * (1 + 1e-12) if stop.max_cost else math.inf
        self.budget_rule = "max_cost" if affordable < (stop.max_runs or math.inf) else "max_runs"
        most = min(affordable, stop.max_runs or math.inf)
        self.has_design = bool(
            self._table or {"design", "stop"} & spec.model_fields_set or not inputs.calibration
        )
        """A calibration chooses its own runs, so a design comes before it only if one is asked for."""
        if inputs.calibration:
            most = min(most, max(inputs.calibration.budget * _SHARE_FOR_A_DESIGN, fixed_count))
        self.budget = int(most) // fixed_count * fixed_count if most < math.inf else None

        self._design: Design
        if self._table and not (space and {"design", "stop"} & spec.model_fields_set):
            self._design, self.budget = Whole(inputs, self._table.rows), None
            self._table = None
        elif not self.has_design:
            self._design, self.budget = Whole(inputs, []), None
        else:
            points = self.budget and max(1, self.budget // self._replications)
            self._design = choose_design(inputs, points, self._repeats, self.steering)
        self.notes = self._design.notes
        self.whole = isinstance(self._design, Whole)
        """Whether the design is one batch, to which no stopping rule applies."""
        self.fixed = self._design.fixed and not self._until_precise
        rules = stop.model_dump(exclude={"max_runs", "max_cost"}, exclude_none=True)
        self.may_stop_early = bool(rules) and not self.whole
        self._settings: list[object] = [
            spec.model_dump_json(include={"factors", "seed", "design"}),
            [self._replications, self._until_precise, self._repeats, self.whole],
            inputs.table is not None and inputs.simulator.fingerprint,
            (self.fixed or self.whole) and [self.budget, self.may_stop_early],
        ]
        if spec.parameters:
            self._settings.append(spec.model_dump_json(include={"parameters"}))
        if space.constraints:
            self._settings.append([constraint.text for constraint in space.constraints])
        self._steps: list[list[Point]] = []
        self._upcoming = self._fixed_steps()
        self._lock = threading.Lock()  # Workers look ahead from their own threads.

    def key(self, number: int, data_key: str) -> str:
        """A hash of all that decides a step's runs."""
        return content_key(self._settings, number, None if self.fixed else data_key)

    def step(self, number: int) -> list[Point]:
        """The runs of a step, counted from 0; none when the design is complete."""
        if not self.fixed:
            return self._more_replications() or self._next_batch()
        with self._lock:
            while len(self._steps) <= number:
                self._steps.append(next(self._upcoming, []))
            return self._steps[number]

    def steers(self) -> bool:
        """Whether the next step's sites may have to move out of a region where the simulator fails."""
        if self.whole or self._table or self._more_replications():
            return False
        return self.steering.has_steered or self.steering.region is not None

    def affordable(self, points: list[Point]) -> list[Point]:
        return points[: self.budget - len(self._state.runs)] if self.budget else points

    def future(self) -> Iterator[Point]:
        """Every run of a fixed design, in order."""
        for number in count():
            if not (self.fixed and (points := self.step(number))):
                return
            yield from self.steering.worth_running(points)

    def is_replicating(self) -> bool:
        """Whether the next step will only add runs at the last batch's sites."""
        return bool(self.affordable(self._more_replications()))

    def needs_refit(self) -> bool:
        """False while a batch is being replicated, and for most steps of a large design with no rule."""
        if self.is_replicating():
            return False
        cheap = (self.budget or 0) <= _SINGLE_RUNS and not self._spec.index  # A curve's fit takes seconds.
        if self.may_stop_early or not self.fixed or cheap:
            return True
        # Only the last fit is used. The early ones, which are cheap, show how the error falls.
        runs, history = len(self._state.runs), self._state.history
        has_doubled = not history or runs >= 2 * history[-1]["runs"]
        is_last = not self.affordable(self.step(self._state.steps))
        return is_last or (has_doubled and runs <= _CHEAP_FIT_RUNS)

    def _more_replications(self) -> list[Point]:
        """Further runs at the last batch's sites, until each mean's t-interval is narrow enough."""
        runs, design, responses = self._state.runs, self._spec.design, self._spec.responses
        if not self._until_precise or runs.empty:
            return []
        share, batch = design.precision / 100, int(runs["batch"].max())
        # Relative to the mean alone, a mean near zero would never be precise.
        floor = share * runs[responses].std().fillna(0)
        by_site = defaultdict(list)
        for row in runs.to_dict("records"):
            by_site[site({name: row[name] for name in self._names})].append(row)
        points = []
        for rows in by_site.values():
            ok, room = [row for row in rows if row["status"] == "ok"], design.max_replications - len(rows)
            if rows[-1]["batch"] == batch and 2 * len(ok) > len(rows):
                wanted = max(
                    more_replications(
                        [r[y] for r in ok], relative=share, absolute=floor[y], most=len(ok) + room
                    )
                    for y in responses
                )
                values = {name: rows[0][name] for name in self._names}
                points += [Point(values, len(rows) + i, batch) for i in range(wanted)]
        return points

    def _next_batch(self) -> list[Point]:
        runs = self._state.runs
        made = Counter(site({name: row[name] for name in self._names}) for row in runs.to_dict("records"))
        batch = 1 + int(runs["batch"].max()) if len(runs) else 1
        return self._first_new(count(batch), batch, made)

    def _fixed_steps(self) -> Iterator[list[Point]]:
        made: Counter[Any] = Counter()
        step: list[Point] = []
        total, proposals = 0, count(1)
        for batch in count(1):
            points = self._first_new(proposals, batch, made)
            step += points[: self.budget - total - len(step)] if self.budget else points
            if not points or total + len(step) == self.budget:
                break
            single = self.may_stop_early or (batch <= _SINGLE_BATCHES and total < _SINGLE_RUNS)
            if single or len(step) >= total:
                yield step
                total, step = total + len(step), []
        yield step

    def _first_new(self, proposals: Iterator[int], batch: int, made: Counter[Any]) -> list[Point]:
        """The runs of the first proposal that has any. Among few levels, new sites can run out."""
        points: list[Point] = []
        tries = 1000 + 20 * len(made)
        while not points and tries > 0:
            sites = self._design.propose(next(proposals), self._state)
            sites = self._table.nearest(sites, made) if self._table else sites
            tries -= len(sites) or tries
            for values in sites:
                place = site(values)
                if self._repeats or not made[place]:
                    points += [Point(values, made[place] + i, batch) for i in range(self._replications)]
                    made[place] += self._replications
        return points

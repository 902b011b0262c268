"""Calibrate: run batches where the parameters' posterior is, and judge the model on held-out data."""

import zipfile
from collections import Counter
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, Any

import pandas as pd

from dfk_core.tables import write_table
from flows.config.calibration import CalibrationInputs
from flows.identity import code_key, content_key
from flows.runtime.session import CampaignSession
from flows.runtime.tasks import stored_task
from flows.steps.audit import audit
from flows.steps.collect import collect
from flows.steps.dispatch import dispatch
from flows.steps.validate import record_verdict
from flows.store.result import DRAWS_FILE
from flows.store.runs import Point, site

if TYPE_CHECKING:
    from dfk_core.calibration.problem import Problem

Document = dict[str, Any]

# Runs of the first batch that are repeated, to find out whether a simulator that takes no seed is noisy.
_PROBES = 2
# The keys of `validation` that bear on the verdict alone, so that a change in them costs no run.
_VERDICT_ONLY = {"tolerance", "alpha", "criteria", "sequential", "fitted", "observations", "read"}
_STOPS = {
    "settled": "More runs would not change the parameters.",
    "max_runs": "The calibration's budget allows no more runs.",
}


def calibrate(session: CampaignSession) -> None:
    """Find the campaign's parameters, if it has any and names observations, and give it its verdict."""
    calibration = session.inputs.calibration
    if calibration is None:
        return
    batches = _Batches(session, calibration)
    if session.inputs.table is None:
        stop = batches.run()
        session.record(stop_reason=stop, stop_message=_STOPS[stop])
    audit(session)
    found = _conclusion(session, batches)
    for warning in found["warnings"]:
        session.warn(warning)
    validation = found.pop("validation")
    session.record(calibration=found)
    record_verdict(session, validation)


class _Batches:
    """The calibration's runs so far, which begin with the design's if there is one."""

    def __init__(self, session: CampaignSession, calibration: CalibrationInputs) -> None:
        self._session, self.calibration = session, calibration
        self.runs = session.design.runs if session.inputs.table is None else session.inputs.table
        self.problem: Problem = calibration.setup.problem
        self.state: Document | None = None
        self.budget = calibration.budget
        simulator = session.spec.simulator
        self._must_probe = simulator.deterministic is None and simulator.kind not in ("manual", "table")
        self._notice_noise()

    def run(self) -> str:
        """Run batches until the last has confirmed the best values. Returns why they stopped."""
        session = self._session
        session.show(most_runs=self.budget)
        for number in count(1):
            batch = self._planned(number)
            self.state = batch["state"]
            self._add(batch["points"], number)
            if self._must_probe and not self.problem.noisy and self._has_room_to_probe():
                self._must_probe = False
                succeeded = self.runs[self.runs["status"] == "ok"][:_PROBES]
                self._add(succeeded[session.campaign.space.names].to_dict("records"), number)
            session.record()
            # A calibration that was stopped by a smaller budget goes on from where it was.
            if batch["stop"] == "settled" or (batch["stop"] and batch["budget"] >= self.budget):
                break
        return str(batch["stop"])

    def _planned(self, number: int) -> Document:
        """A stored plan stands if the budget allows it, since its runs are paid for."""
        session, spec = self._session, self._session.spec
        assert spec.validation
        settings = [
            spec.model_dump_json(include={"factors", "parameters", "constraints", "responses", "seed"}),
            spec.validation.model_dump_json(exclude=_VERDICT_ONLY),
            [self.problem.discrepancy, self.problem.noisy, self.problem.fitted.tolist()],
            self.calibration.content_hash,
        ]
        key = content_key(settings, number, session.data_key)
        stored = session.store.read(f"plans/{key}.json")
        if stored and stored["budget"] > self.budget:
            room = self.budget - len(self.runs) - len(stored["points"])
            if room < (0 if stored["stop"] else len(self.problem.sites)):
                key = content_key(key, self.budget)
        session.show(stage=f"calibration, planning batch {number}")
        return _plan(session, self, key=key, label=f"batch {number}")

    def _has_room_to_probe(self) -> bool:
        return len(self.runs) + _PROBES + len(self.problem.sites) <= self.budget

    def _add(self, sites: list[Document], number: int) -> None:
        if not sites:
            return
        session, names = self._session, self._session.campaign.space.names
        made = Counter(map(site, self.runs[names].to_dict("records") if len(self.runs) else ()))
        points = []
        for values in sites:
            points.append(Point(values, made[site(values)], number))
            made[site(values)] += 1
        runs = list(session.runs_at(points, "calibration"))
        dispatch(session, runs, f"calibration, batch {number}")
        rows = collect(session, runs)
        self.runs = pd.concat([self.runs, rows], ignore_index=True) if len(self.runs) else rows
        if not (self.runs["status"] == "ok").any():
            session.refuse_most_failures(len(self.runs), len(self.runs))
        self._notice_noise()

    def _notice_noise(self) -> None:
        from dfk_core.calibration.existing_runs import replications_differ

        problem = self.problem
        if len(self.runs) and not problem.noisy and self._session.spec.simulator.deterministic is None:
            succeeded = self.runs.dropna(subset=problem.responses)
            if replications_differ(succeeded, problem.space.names, problem.responses):
                self.problem = replace(problem, noisy=True)


@stored_task("plan-calibration", "plans")
def _plan(session: CampaignSession, batches: _Batches) -> Document:
    """Choose the next runs from the posterior so far."""
    from dfk_core.calibration.batches import next_batch

    batch = next_batch(batches.problem, batches.runs, batches.budget, batches.state)
    points = batch.points.to_dict("records")
    return {"points": points, "stop": batch.stop, "state": batch.state, "budget": batches.budget}


def _conclusion(session: CampaignSession, batches: _Batches) -> Document:
    """The calibration's result. Its draws are written beside result.json."""
    from dfk_core.calibration.model import CalibratedModel

    settings = session.spec.model_dump_json(exclude={"name", "execution"})
    data = [session.data_key, session.fingerprint, batches.calibration.content_hash]
    key = content_key(settings, data, batches.state, code_key())
    model = f"models/{key}-calibrated.npz"
    if not zipfile.is_zipfile(session.folder / model):
        (session.folder / "verdicts" / f"{key}.json").unlink(missing_ok=True)
    session.show(stage="posterior and verdict")
    found = _calibrate(session, batches, model, key=key)
    write_table(CalibratedModel.load(session.folder / model).samples, session.folder / DRAWS_FILE)
    return found | {"model": model, "draws": DRAWS_FILE}


@stored_task("calibrate", "verdicts")
def _calibrate(session: CampaignSession, batches: _Batches, model: str) -> Document:
    """Sample the posterior, and judge the calibrated model on the held-out observations."""
    from dfk_core.calibration.batches import memory_of
    from dfk_core.calibration.conclude import conclude

    setup = replace(batches.calibration.setup, problem=batches.problem)
    calibration = conclude(setup, batches.runs, memory_of(batches.state))
    calibration.model.save(session.folder / model)
    return calibration.to_dict()

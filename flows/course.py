"""A campaign from start to end: plan, dispatch, collect, refit, check the rules; then validate and report."""

import contextlib
import time
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from itertools import chain, count
from pathlib import Path
from typing import Any

import pandas as pd

from dfk_core.errors import DfkError
from dfk_core.stopping import Stop
from dfk_core.tables import write_table
from flows.emulation import Emulation
from flows.identity import code_key, content_key
from flows.inputs import read_inputs
from flows.planning import Planner
from flows.progress import Listener
from flows.provenance import invalidation, now, provenance, public_spec
from flows.result import CampaignResult
from flows.runs import Point, Run, make_runs
from flows.seal import seal
from flows.session import Session, Waiting
from flows.site_runs import SiteRuns
from flows.steps import step

_DETAILS = ("verdict", "p_value", "reason", "bias", "detectable_bias", "area_metric", "worst_region")
_TESTS = ("rank_ks", "raw_ks", "augmented_ks")


@contextlib.contextmanager
def open_campaign(
    file: Path, out: str | Path | None, retry_failed: bool, listener: Listener
) -> Iterator["Course"]:
    session = Session(read_inputs(file, out), listener, retry_failed)
    course = Course(session)  # Refuses an impossible design before the folder is touched.
    with session:
        yield course


class Course:
    def __init__(self, session: Session) -> None:
        self._session, self._spec = session, session.spec
        self._emulation = Emulation(session)
        self._planner = Planner(session.inputs, self._emulation)
        observed = session.inputs.observed
        self._sites = None if observed is None else SiteRuns(session, observed)
        self._result = CampaignResult(
            session.campaign.name,
            session.folder,
            campaign=public_spec(session.inputs),
            provenance=provenance(session.inputs),
        )
        self._clock = time.monotonic()

    def run(self) -> CampaignResult:
        session = self._session
        previous = session.store.read("result.json")
        if previous and (change := invalidation(previous, session.inputs)):
            session.listener.warn(change)
        for note in self._planner.notes:
            session.warn(note)
        self._save()
        (session.folder / "report.html").unlink(missing_ok=True)  # The earlier one is in history/.
        try:
            self._explore()
            validation = self._sites.verdict(self._emulation.successes) if self._sites else None
        except Waiting as waiting:
            self._save(state="waiting", message=str(waiting))
        except BaseException as error:
            self._record_failure(error)
            raise
        else:
            self._finish(validation)
        self._report()
        if self._result.state == "finished":
            seal(self._result, session.campaign.path, session.inputs.recipe, session.inputs.hashes)
        return self._result

    def _explore(self) -> None:
        session, planner, emulation = self._session, self._planner, self._emulation
        at_sites = self._sites.first_runs if self._sites else []
        session.show(most_runs=planner.budget and planner.budget + len(at_sites))
        future = self._as_runs(planner.future())
        if not planner.may_stop_early:
            session.look_ahead(chain(future, at_sites), ())
        else:
            session.look_ahead(at_sites, future if self._spec.execution.look_ahead else ())
        for number in count():
            if not (points := self._plan(number)):
                stop = self._spent()
                break
            first, last = points[0].batch, points[-1].batch
            label = f"batch {first}" if first == last else f"batches {first}-{last}"
            emulation.add(session.obtain(list(self._as_runs(points)), label))
            failed, runs = session.failures.total(), len(emulation.runs)
            # Half of a first batch may fail by bad luck, where the simulator fails in one corner.
            if runs >= 16 or failed == runs >= 4:
                session.refuse_most_failures(failed, runs)
            if planner.affordable(planner.more_replications()):
                continue
            emulation.refit(label)
            if not planner.whole and (fired := self._check_rules(label)):
                stop = fired
                break
            self._save()
        session.look_ahead(at_sites, ())
        session.refuse_most_failures(session.failures.total(), len(emulation.runs))
        self._save(stop_reason=stop.rule.replace("max_seconds", "max_time"), stop_message=stop.reason)

    def _as_runs(self, points: Iterable[Point]) -> Iterator[Run]:
        return make_runs(points, "design", self._session.fingerprint, self._spec.seed)

    def _plan(self, number: int) -> list[Point]:
        session = self._session
        key = self._planner.key(number, session.data_key)
        name = f"plans/{key}.json"
        stored = session.store.read(name)
        plan(session, self._planner, number, name, key=key, label=f"step {number + 1}", stale=stored is None)
        return self._planner.affordable([Point(*p) for p in (stored or session.store.read(name))["points"]])

    def _spent(self) -> Stop:
        runs, budget = len(self._emulation.runs), self._planner.budget
        if budget and runs >= budget and not self._planner.whole:
            return Stop(self._planner.budget_rule, f"The budget allows no more than these {runs:,} runs.")
        return Stop("design_complete", "Every point of the design has been run.")

    def _check_rules(self, label: str) -> Stop | None:
        emulation, runs = self._emulation, len(self._emulation.runs)
        evidence = {
            "rimse": emulation.errors("rimse"),
            "cv": emulation.errors("cv_error"),
            "runs": runs,
            "cost": runs * self._spec.simulator.cost,
            "seconds": self._seconds() if self._spec.stop.max_time else 0.0,
            "spread": emulation.latest("sd"),
            "noise": emulation.latest("noise_sd"),
        }
        key = content_key(evidence, asdict(self._session.inputs.rules), code_key())
        stop = check_stopping_rules(self._session, evidence, key=key, label=label)
        return Stop(**stop) if stop else None

    def _seconds(self) -> float:
        """The time that it first took to get this far, so that a replay stops where the campaign did."""
        session = self._session
        name = f"plans/{session.data_key}-clock.json"
        if stored := session.store.read(name):
            self._clock = time.monotonic() - stored["seconds"]
            return float(stored["seconds"])
        seconds = time.monotonic() - self._clock
        session.store.write(name, {"seconds": seconds})
        return seconds

    def _finish(self, validation: dict[str, Any] | None) -> None:
        session = self._session
        session.stop_runs()
        session.store.archive_the_rest()
        if session.failures:
            reason = session.failures.most_common(1)[0][0]
            session.warn(f"{session.failures.total()} runs failed. The commonest cause: {reason}")
        if validation:
            for warning in validation["warnings"]:
                session.warn(warning)
            if (sites := session.folder / "next-sites.csv").exists():
                session.store.keep_copy(sites)
                sites.unlink()
            if validation["next_sites"]:
                write_table(pd.DataFrame(validation["next_sites"]), sites)
            verdict = {name: validation[name] for name in ("verdict", "p_value", "reason")}
            self._result = replace(self._result, validation=validation, **verdict)
        ending = {"finished": now(), "parts": session.store.parts}
        self._save(state="finished", provenance=self._result.provenance | ending)

    def _record_failure(self, error: BaseException) -> None:
        if isinstance(error, Exception) and (dispatcher := self._session.dispatcher):
            dispatcher.drain()
        with contextlib.suppress(DfkError):  # The disk may be what failed.
            if isinstance(error, Exception):
                self._save(state="failed", message=str(error))
                self._report()
            else:
                self._save(state="interrupted", message="`dfk run` resumes it.")

    def _report(self) -> None:
        session = self._session
        session.show(stage="report")
        try:
            report(session, key=content_key(self._result.to_dict()), stale=True)
        except Exception as error:  # The verdict stands without its pictures.
            session.warn(f"The report could not be written: {error}")
            self._save()

    def _save(self, **changes: Any) -> None:
        session = self._session
        result = replace(self._result, **changes)
        self._result = replace(
            result,
            runs=session.counts.total(),
            design_runs=session.counts["design"],
            validation_runs=session.counts["validation"],
            failed_runs=session.failures.total(),
            new_runs=session.new_runs,
            responses={name: self._details(name, result.validation) for name in self._spec.responses},
            history=list(self._emulation.history),
            warnings=list(session.warnings),
        )
        session.store.write("result.json", self._result.to_dict())

    def _details(self, name: str, validation: dict[str, Any] | None) -> dict[str, Any]:
        details = {"unit": self._spec.units.get(name, ""), **self._emulation.fits.get(name, {})}
        if judged := validation and validation["responses"].get(name):
            details |= {key: judged[key] for key in _DETAILS}
            details |= {t: {k: judged[t][k] for k in ("statistic", "p_value")} for t in _TESTS if judged[t]}
        return details


@step("plan")
def plan(session: Session, planner: Planner, number: int, name: str) -> str:
    """Choose the next runs."""
    # A stored plan stands, even if today's arithmetic would choose otherwise: its runs are paid for.
    if session.store.read(name) is None:
        session.store.write(name, {"points": planner.step(number)})
    return name


@step("check-stopping-rules")
def check_stopping_rules(session: Session, evidence: dict[str, Any]) -> dict[str, str]:
    """Name the rule that ends the design here, if one does."""
    stop = session.inputs.rules.check(**evidence)
    return asdict(stop) if stop else {}


@step("report")
def report(session: Session) -> str:
    """Write report.html from the store."""
    from flows.report import write_campaign_report

    return write_campaign_report(session.folder).name

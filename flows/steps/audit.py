"""Audit: repeat a few runs alone, and give no verdict from runs that have disturbed each other."""

from dfk_core.errors import InfrastructureError
from dfk_core.words import describe_site
from flows.config.audit_record import Finding, repeats_for
from flows.execution.dispatcher import Dispatcher
from flows.execution.independence import Disturbed, Independence, Noisy
from flows.runtime.session import CampaignSession, Session
from simulators.hosted import HostedSimulator

_EARLY = 16
"""After this many runs one of them is repeated, so that a plain fault does not cost the whole budget."""


def audit(session: Session, early: bool = False) -> None:
    """Audit the runs so far, unless that has been done. Raises InfrastructureError if they are disturbed.

    It is no task, since a retry could pass by luck. Its findings are kept in the folder.
    """
    dispatcher = session.dispatcher
    if dispatcher is None or dispatcher.audit is None or (finding := dispatcher.audit.finding) is None:
        return
    is_due = (
        (finding.state == "due" and dispatcher.finished >= _EARLY)
        if early
        else finding.state in ("due", "begun")
    )
    if is_due:
        finding = _repeat_runs(session, dispatcher, finding, early)
        dispatcher.audit.write(finding)
    if finding.state == "failed":
        if isinstance(session, CampaignSession):
            session.design.fits.clear()  # Nothing may be predicted from these runs either.
        raise InfrastructureError(finding.message)
    if finding.message:
        session.warn(finding.message)


def _repeat_runs(session: Session, dispatcher: Dispatcher, before: Finding, early: bool) -> Finding:
    session.show(stage="audit")
    with dispatcher.paused():
        runs = dispatcher.ended
        if dispatcher.audit and dispatcher.audit.was_interrupted:
            runs = list((dispatcher.wanted | {run.run_id: run for run in runs}).values())
        budget = repeats_for(len(runs))
        independence = Independence(runs, dispatcher.outcomes, dispatcher.repeat)
        is_said_noisy = session.spec.simulator.deterministic is False
        found = independence.test(1 if early else budget - before.repeats, is_said_noisy)
        repeats = before.repeats + independence.repeats
        if isinstance(found, Disturbed):
            return Finding("failed", repeats, _explain(session, found, independence))
    if not independence.repeats:  # No run has succeeded yet.
        return before
    if isinstance(found, Noisy):
        return Finding("passed", repeats, _noise_warning(session))
    return Finding("begun" if early else "passed", repeats)


def _explain(session: Session, found: Disturbed, independence: Independence) -> str:
    simulator = session.inputs.simulator
    one_at_a_time = session.spec.execution.at_once(session.spec.simulator.max_concurrent) == "1"
    shares_process = isinstance(simulator, HostedSimulator) and not simulator.isolated
    if shares_process and (one_at_a_time or independence.keeps_state(found.run)):
        cause = (
            "The model probably keeps state in its process from one run to the next. Set simulator.isolate: "
            "true, which gives each run a new process"
        )
    elif not one_at_a_time:
        cause = (
            "Runs at the same time probably disturb each other, as through a shared scratch file. Give each "
            "run its own, or set simulator.max_concurrent: 1"
        )
    else:
        cause = (
            "The simulator probably reads a file that other runs write, or one that has changed. Mend that, "
            "and list the files that it reads under simulator.files"
        )
    return (
        f"The runs are not independent, so no result is given. At {describe_site(found.run.values, 6)}, run "
        f"{found.run.run_id} gave {found.difference} when repeated alone with the same seed. {cause}. The "
        "runs are then done again. To accept them as they are, set simulator.audit: false."
    )


def _noise_warning(session: Session) -> str:
    if session.spec.simulator.deterministic is False:
        return ""
    return (
        "The same run gave different responses when repeated, so the audit cannot show that runs are "
        "independent. If the model has noise that the seed does not set, say simulator.deterministic: "
        "false. If it has none, look for a file that runs share."
    )

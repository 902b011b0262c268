"""Everything a campaign would check, and one run of its simulator, with no server and nothing stored."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from dfk_core.errors import InfrastructureError
from dfk_core.words import counted, describe_site
from flows.config.inputs import read_inputs
from flows.config.paths import CampaignSource
from flows.planning import DesignState, Planner
from flows.store.runs import Point, make_runs
from simulators.runner import Runner


def dry_run(campaign: CampaignSource, out: str | Path | None = None) -> dict[str, Any]:
    """Check a campaign and try its simulator once. It raises what `run_campaign` would raise.

    Parameters
    ----------
    campaign, out
        As for `flows.run_campaign`. Nothing is written to `out`.

    Returns
    -------
    dict
        What `dfk run --dry-run --json` prints. Its "trial" has the run's factors, responses and seconds.
    """
    inputs = read_inputs(campaign, out)
    spec, planner = inputs.campaign.spec, Planner(inputs, DesignState(inputs.folder))
    first = planner.step(0)
    observed, most = inputs.observed, len(first) if planner.whole else planner.budget
    if (calibration := inputs.calibration) and inputs.table is None:
        from dfk_core.calibration.batches import next_batch

        observed, most = calibration.setup.problem.observed, calibration.budget
        batch = next_batch(calibration.setup.problem, pd.DataFrame(), most, None)
        first = [Point(values, 0, 1) for values in batch.points.to_dict("records")]
    report: dict[str, Any] = {
        "name": inputs.campaign.name,
        "factors": list(spec.factors),
        "parameters": list(spec.parameters),
        "observations": 0 if observed is None else len(observed),
        "max_runs": most,
        "warnings": [*inputs.notes, *planner.notes],
        "trial": None,
    }
    if not inputs.simulator.is_run:
        return report
    run = next(make_runs(first, "design", inputs.simulator.fingerprint, spec.seed))
    runner = Runner(inputs.simulator, Path(tempfile.mkdtemp(prefix="dfk-trial-")))
    try:
        outcome = runner.run(run)
    finally:
        runner.close()
    if outcome.status != "ok":
        raise InfrastructureError(
            f"{outcome.reason.rstrip('.')}, at {describe_site(run.values, 6)}. Logs are in {runner.work}."
        )
    shutil.rmtree(runner.work, ignore_errors=True)
    trial = {"factors": run.values, "responses": outcome.responses, "seconds": outcome.seconds}
    if outcome.curves:
        trial["curves"] = {name: len(curve) for name, curve in outcome.curves.items()}
    report["warnings"].extend(outcome.notes)
    return report | {"trial": trial}


def describe(report: dict[str, Any]) -> str:
    runs = "runs" if report["parameters"] else "design runs"
    unknown = f"{counted(len(report['parameters']), 'parameter')}, " * bool(report["parameters"])
    limit = f"at most {report['max_runs']:,} {runs}" if report["max_runs"] else "no limit on runs"
    lines = [
        f"Campaign '{report['name']}' is ready: {counted(len(report['factors']), 'factor')}, {unknown}"
        f"{counted(report['observations'], 'observation')}, {limit}."
    ]
    if trial := report["trial"]:
        given, got = (describe_site(trial[part], 6) for part in ("factors", "responses"))
        curves = [
            f"a curve of {count:,} points for {name}" for name, count in trial.get("curves", {}).items()
        ]
        got = ", ".join([got, *curves] if trial["responses"] else curves)
        lines.append(f"A trial on this machine at {given} gave {got} in {trial['seconds']:.2g} s.")
    return "\n".join(lines)

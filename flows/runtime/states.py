"""How a flow run ends: in a state named after its outcome, with its summary as an artifact."""

import re
import shutil
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from prefect import State
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext
from prefect.states import Completed, Failed

from flows.runtime.progress import logger
from flows.store.result import CampaignResult
from flows.store.status import HISTORY_STAMP

R = TypeVar("R")


def conclude(result: CampaignResult, cached: bool = False) -> State[CampaignResult]:
    """End a campaign's flow run. `cached` says that the result is an earlier run's."""
    outcome = result.verdict or ("done" if result.state == "finished" else result.state)
    if result.state == "finished" and (_is_scheduled() or not cached):
        keep_in_history(result.folder, outcome)
    _warn_if_in_a_clone(result.folder)
    return final_state(result.name, outcome, result.summary(), result)


def final_state(name: str, outcome: str, summary: str, result: R) -> State[R]:
    """Publish the summary, and name the state after the outcome, for automations to act on."""
    key = "-".join(["dfk", *re.findall("[a-z0-9]+", name.lower())])[:200]
    fence = "`" * max(3, 1 + max(map(len, re.findall("`+", summary)), default=0))  # Users' text stays text.
    create_markdown_artifact(f"# {outcome}\n\n{fence}\n{summary}\n{fence}", key=key, description=outcome)
    # A caller in Python wants the result back. On a schedule, a bad verdict should be a red run.
    state = Failed if outcome in ("invalid", "changed") and _is_scheduled() else Completed
    return state(name=outcome.title().replace("-", ""), message=summary.partition("\n")[0], data=result)


def keep_in_history(folder: Path, outcome: str) -> None:
    """Copy the result and its report to where the next run will not replace them."""
    context = FlowRunContext.get()
    run = str(context.flow_run.id)[-8:] if context and context.flow_run else ""
    target = folder / "history" / f"{datetime.now(UTC):{HISTORY_STAMP}}-{run}-{outcome}"
    target.mkdir(parents=True, exist_ok=True)
    for name in ("result.json", "report.html"):
        if (folder / name).exists():
            shutil.copyfile(folder / name, target / name)


def _warn_if_in_a_clone(folder: Path) -> None:
    """A worker deletes the clone that it made for a flow run, and with it any runs that are stored there."""
    context = FlowRunContext.get()
    deployment = context and context.flow_run and context.flow_run.deployment_id
    if not (context and deployment and folder.is_relative_to(Path.cwd().resolve())):
        return
    client = get_client(sync_client=True)
    if any(
        "git_clone" in name for step in client.read_deployment(deployment).pull_steps or () for name in step
    ):
        logger.warning(
            f"{folder} is inside this flow run's clone, so the next one may have to repeat every run. "
            "Give the deployment an absolute path as `out`."
        )


def _is_scheduled() -> bool:
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.deployment_id)

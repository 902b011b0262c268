"""A campaign or a check on a schedule, from one process on one machine."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect.client.schemas.schedules import CronSchedule
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.types.entrypoint import EntrypointType
from pydantic import ValidationError

from dfk_core.errors import InputError
from flows.campaign import run_campaign
from flows.check.baseline import read_baseline
from flows.check.flow import check_campaign
from flows.identity import output_folder
from flows.inputs import read_inputs
from flows.server import prefect_server, temporary_server
from simulators.processes import temporary_folder


def serve(
    campaign: Path,
    cron: str,
    timezone: str,
    out: Path | None,
    baseline: Path | None,
    say: Callable[[str], None],
) -> None:
    """Run until interrupted. Each scheduled run is a new process, which reads every file afresh."""
    try:
        schedule = CronSchedule(cron=cron, timezone=timezone)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(
            f"{cause.rstrip('.')}. Every night at two in Paris: --cron '0 2 * * *' --timezone Europe/Paris"
        ) from None
    flow = check_campaign if baseline else run_campaign
    paths = {"campaign": campaign, "out": out, "baseline": baseline}
    parameters: dict[str, Any] = {name: str(path.resolve()) for name, path in paths.items() if path}
    # Bad input is refused now, not at the first scheduled time.
    loaded = read_inputs(campaign, out, observations=not baseline).campaign
    if baseline:
        read_baseline(baseline, loaded)
    folder = output_folder(loaded.path, out, "check" if baseline else "results")
    url = PREFECT_API_URL.value() or temporary_server(scheduler=True)
    with temporary_settings({PREFECT_API_URL: url}), prefect_server():
        # Prefect imports the flow from the working folder first, and the user's may have its own `flows`.
        os.chdir(temporary_folder())
        os.environ.setdefault("PREFECT_LOGGING_LOGGERS_PREFECT_TASK_RUNS_LEVEL", "WARNING")  # No line a step.
        say(f"'{loaded.name}' runs at '{cron}' ({timezone}) until you press Ctrl-C.")
        say(f"Each result is kept in {folder / 'history'}. Prefect: {url.removesuffix('/api')}")
        flow.serve(
            name="".join("-" if c in "/%&><" else c for c in loaded.name),
            schedules=[schedule],
            parameters=parameters,
            limit=1,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

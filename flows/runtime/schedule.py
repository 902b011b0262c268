"""A flow on a schedule, from one process on one machine."""

import os
from collections.abc import Callable
from typing import Any

from prefect import Flow
from prefect.client.schemas.schedules import CronSchedule
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.types.entrypoint import EntrypointType
from pydantic import ValidationError

from dfk_core.errors import InputError
from flows.runtime.server import prefect_server, temporary_server
from simulators.processes import temporary_folder


def cron_schedule(cron: str, timezone: str) -> CronSchedule:
    try:
        return CronSchedule(cron=cron, timezone=timezone)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(
            f"{cause.rstrip('.')}. Every night at two in Paris: --cron '0 2 * * *' --timezone Europe/Paris"
        ) from None


def serve_flow(
    flow: Flow[..., Any],
    name: str,
    parameters: dict[str, Any],
    schedule: CronSchedule,
    on_start: Callable[[str], None],
) -> None:
    """Run until interrupted. Each scheduled run is a new process, which reads every file afresh.

    `on_start` is given the address of Prefect's UI.
    """
    url = PREFECT_API_URL.value() or temporary_server("all")
    with temporary_settings({PREFECT_API_URL: url}), prefect_server():
        # Prefect imports the flow from the working folder first, and the user's may have its own `flows`.
        os.chdir(temporary_folder())
        os.environ.setdefault("PREFECT_LOGGING_LOGGERS_PREFECT_TASK_RUNS_LEVEL", "WARNING")  # No line a step.
        on_start(url.removesuffix("/api"))
        flow.serve(
            name="".join("-" if c in "/%&><" else c for c in name),
            schedules=[schedule],
            parameters=parameters,
            limit=1,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

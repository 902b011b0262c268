"""How our flows meet Prefect: inputs are checked before a server starts, and verdicts become states."""

import inspect
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from prefect import Flow
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.states import Completed, Failed

from flows.progress import Listener
from flows.server import prefect_server

Opener = Callable[..., AbstractContextManager[Any]]
"""Takes a flow's arguments, and reads and checks its inputs."""

LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)
"""Set by the command line, to hear of progress and warnings."""

_OPENED: ContextVar[Any] = ContextVar("opened", default=None)


def listener() -> Listener:
    def log(message: str) -> None:
        if FlowRunContext.get():
            from prefect.logging import get_run_logger

            get_run_logger().warning(message)

    return LISTENER.get() or Listener(warn=log)


class SessionFlow(Flow[..., Any]):
    """A flow that, called directly, opens its session first and then provides itself with a server."""

    open_session: Opener

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        ours = {name: value for name, value in kwargs.items() if name not in ("return_state", "wait_for")}
        call = inspect.signature(self.fn).bind(*args, **ours)
        call.apply_defaults()
        with self.open_session(**call.arguments) as session, prefect_server():
            token = _OPENED.set(session)
            try:
                return super().__call__(*args, **kwargs)
            finally:
                _OPENED.reset(token)

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        # Prefect imports FastAPI for this, which takes a tenth of a stored campaign's time.
        if all(value is None or isinstance(value, str | bool) for value in parameters.values()):
            return dict(parameters)
        return super().serialize_parameters(parameters)


def session_flow(name: str, open_session: Opener) -> Callable[[Any], SessionFlow]:
    def decorate(function: Any) -> SessionFlow:
        flow = SessionFlow(function, name=name, persist_result=False)
        flow.open_session = open_session
        return flow

    return decorate


@contextmanager
def current_session(open_session: Opener, *arguments: Any) -> Iterator[Any]:
    """The session that the direct call opened; a worker goes past that call, so then a new one."""
    if session := _OPENED.get():
        yield session
    else:
        with open_session(*arguments) as session:
            yield session


def is_scheduled() -> bool:
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.deployment_id)


def keep_in_history(folder: Path, outcome: str) -> None:
    """Copy the result and its report to where the next run will not replace them."""
    context = FlowRunContext.get()
    run = str(context.flow_run.id)[-8:] if context and context.flow_run else ""
    target = folder / "history" / f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{run}-{outcome}"
    target.mkdir(parents=True, exist_ok=True)
    for name in ("result.json", "report.html"):
        if (folder / name).exists():
            shutil.copyfile(folder / name, target / name)


def conclude(name: str, outcome: str, summary: str, result: Any) -> State[Any]:
    """Publish the summary, and end in a state named after the outcome, for automations to act on."""
    key = "-".join(["dfk", *re.findall("[a-z0-9]+", name.lower())])[:200]
    fence = "`" * max(3, 1 + max(map(len, re.findall("`+", summary)), default=0))  # Users' text stays text.
    create_markdown_artifact(f"# {outcome}\n\n{fence}\n{summary}\n{fence}", key=key, description=outcome)
    # A caller in Python wants the result back. On a schedule, a bad verdict should be a red run.
    state = Failed if outcome in ("invalid", "changed") and is_scheduled() else Completed
    return state(name=outcome.title().replace("-", ""), message=summary.partition("\n")[0], data=result)

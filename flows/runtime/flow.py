"""Prefect's `flow` decorator, for flows that may be called where there is no Prefect server."""

import inspect
import json
import logging
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

from prefect import Flow, State
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler
from prefect.utilities.visualization import get_task_viz_tracker

from dfk_core.errors import InfrastructureError
from flows.runtime.progress import logger
from flows.runtime.server import needs_temporary_server, prefect_server

P = ParamSpec("P")
R = TypeVar("R")


def flow(
    name: str,
    check_inputs: Callable[..., object] | None = None,
    stored_answer: Callable[..., Any] | None = None,
    head_start: Callable[..., AbstractContextManager[None]] | None = None,
) -> Callable[[Callable[P, State[R]]], Flow[P, R]]:
    """Make a flow of a function that returns its final state. Callers get the result in that state.

    The options are called with the flow's arguments, before there is a server. `check_inputs` raises an
    error for bad input. `stored_answer` returns the result if no work is needed. `head_start` begins
    the work while a temporary server starts, and so checks the inputs too.
    """

    def decorate(function: Any) -> Flow[P, R]:
        made = _FlowWithServer(function, name=name, persist_result=False)
        made.before_server = _BeforeServer(check_inputs, stored_answer, head_start)
        return cast("Flow[P, R]", made)

    return decorate


class _BeforeServer(NamedTuple):
    check_inputs: Callable[..., object] | None
    stored_answer: Callable[..., Any] | None
    head_start: Callable[..., AbstractContextManager[None]] | None


class _FlowWithServer(Flow[..., Any]):
    """Prefect has no hook before it reaches for a server, so the call itself has to provide one."""

    before_server: _BeforeServer

    def __call__(self, *args: Any, return_state: bool = False, wait_for: Any = None, **kwargs: Any) -> Any:
        if get_task_viz_tracker():  # The caller's flow is only being drawn.
            return super().__call__(*args, **kwargs)
        check_inputs, stored_answer, head_start = self.before_server
        given = inspect.signature(self.fn).bind(*args, **kwargs)
        given.apply_defaults()
        # A caller who wants the state, or has hooks, is owed a flow run whatever happens.
        may_skip_the_run = not (return_state or wait_for or self._has_hooks())
        with ExitStack() as stack:
            if may_skip_the_run and needs_temporary_server():
                if stored_answer and (result := stored_answer(*given.args)):
                    return result
                if head_start:
                    stack.enter_context(head_start(*given.args))
                elif check_inputs:
                    check_inputs(*given.args)
            try:
                stack.enter_context(prefect_server())
            except InfrastructureError:
                if check_inputs:
                    check_inputs(*given.args)  # Bad input is told first.
                raise
            # Asked for the result, Prefect would raise a first attempt's error even after a retry succeeded.
            state: Any = super().__call__(*args, return_state=True, wait_for=wait_for, **kwargs)
        return state if return_state else state.result(_sync=True)

    def with_options(self, **options: Any) -> "_FlowWithServer":
        changed: Any = super().with_options(**options)
        changed.__class__ = _FlowWithServer  # Prefect makes a plain Flow.
        changed.before_server = self.before_server
        return changed

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """What the server is told. A campaign given as a dict may hold tables and licence keys."""
        if isinstance(parameters.get("campaign"), Mapping):
            parameters = parameters | {"campaign": "<dict>"}
        # Prefect's own way would first import its web framework.
        told: dict[str, Any] = json.loads(json.dumps(parameters, default=str))
        return told

    def _has_hooks(self) -> bool:
        return any(hooks for name, hooks in vars(self).items() if name.endswith("_hooks"))


# A campaign's warnings also belong to the logs of its flow run.
_to_the_server = APILogHandler(logging.WARNING)
_to_the_server.addFilter(lambda record: FlowRunContext.get() is not None)
logger.addHandler(_to_the_server)

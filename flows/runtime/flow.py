"""Prefect's `flow` decorator, for flows that may be called where there is no Prefect server."""

import logging
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from prefect import Flow, State
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler

from flows.runtime.progress import logger
from flows.runtime.server import prefect_server

P = ParamSpec("P")
R = TypeVar("R")


def flow(name: str) -> Callable[[Callable[P, State[R]]], Flow[P, R]]:
    """Make a flow of a function that returns its final state. Callers get the result in that state."""

    def decorate(function: Any) -> Flow[P, R]:
        return _FlowWithServer(function, name=name, persist_result=False)

    return decorate


class _FlowWithServer(Flow[..., Any]):
    """Prefect has no hook before it reaches for a server, so the call itself has to provide one."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with prefect_server():
            return super().__call__(*args, **kwargs)


# A campaign's warnings also belong to the logs of its flow run.
_to_the_server = APILogHandler(logging.WARNING)
_to_the_server.addFilter(lambda record: FlowRunContext.get() is not None)
logger.addHandler(_to_the_server)

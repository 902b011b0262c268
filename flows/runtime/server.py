"""The Prefect server that a flow reports to: the caller's, one that the user named, or a temporary one."""

from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

import httpx
from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext, SyncClientContext, TaskRunContext
from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from dfk_core.errors import InfrastructureError
from flows.runtime.console import silence_console
from flows.runtime.settings import where_named
from flows.runtime.temporary_server import Services, start_temporary_server


def needs_temporary_server() -> bool:
    return not (PREFECT_API_URL.value() or _has_caller())


def temporary_server(services: Services = "none") -> str:
    """The address of this process's temporary server, once it answers."""
    return start_temporary_server(services).wait()


@contextmanager
def prefect_server() -> Iterator[None]:
    """Within this block Prefect has a server that answers, and keeps its logs off the console.

    Inside the user's own flow or task, the server and the logs are left as the user has them.
    """
    if _has_caller():
        yield
        return
    undo = silence_console()
    try:
        if url := PREFECT_API_URL.value():
            _check_access(url)
            yield
        else:
            with temporary_settings({PREFECT_API_URL: temporary_server()}):
                yield
    finally:
        undo()


def _has_caller() -> bool:
    """Whether we are inside a run that has a server already, perhaps one that Prefect started for it."""
    return any(context.get() for context in (FlowRunContext, TaskRunContext, SyncClientContext))


def _check_access(url: str) -> None:
    try:
        with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}), get_client(sync_client=True) as client:
            client.read_flows(limit=1)  # The health check would pass without a password.
    except Exception as error:
        address = urlsplit(url)
        shown = address._replace(netloc=address.netloc.rpartition("@")[2]).geturl()
        raise InfrastructureError(f"The Prefect server at {shown} {_cause(error, url)}") from None


def _cause(error: Exception, url: str) -> str:
    status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else None
    if status in (401, 403):
        return (
            f"refuses these credentials (status {status}). Set PREFECT_API_AUTH_STRING to its user:password, "
            "or PREFECT_API_KEY for Prefect Cloud."
        )
    source = f"The address comes from {where_named(url)}."
    if status:
        return f"answers with status {status}. {source} It usually ends in /api."
    return (
        f"does not answer ({str(error) or type(error).__name__}). {source} "
        "Start the server, or remove the address to use a temporary one."
    )

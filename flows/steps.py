"""Prefect tasks that are retried, and cached under a key that we compute from their content."""

from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

from prefect import Task
from prefect.cache_policies import CacheKeyFnPolicy
from prefect.client.schemas.objects import State
from prefect.serializers import JSONSerializer

from dfk_core.errors import DfkError

P = ParamSpec("P")
R = TypeVar("R")

RETRY_DELAYS = [0.5, 2.0]


class HasFolder(Protocol):
    @property
    def folder(self) -> Path: ...


S = TypeVar("S", bound=HasFolder)


class Call:
    """A step's work, opaque to Prefect, which would otherwise walk through every run in the arguments."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self.work = work


def step(name: str) -> Callable[[Callable[Concatenate[S, P], R]], Callable[..., R]]:
    """Make a task of a function whose result is a small JSON value.

    Callers add `key`, the hash of all that decides the result, and `label`, shown in Prefect's UI.
    `stale` is true when the files that the step writes are not in the store, which overrules the cache.
    """

    def decorate(function: Callable[Concatenate[S, P], R]) -> Callable[..., R]:
        @wraps(function)
        def run(session: S, *args: Any, key: str, label: str = "", stale: bool = False) -> R:
            call = Call(lambda: function(session, *args))  # type: ignore[call-arg]
            task = _task(name, function.__doc__, session.folder, stale)
            result: R = task(call, f"{name}-{key}", f"{name} {label}".strip())
            return result

        return run

    return decorate


def _perform(call: Call, key: str, title: str) -> Any:
    return call.work()


def _cache_key(context: Any, parameters: dict[str, Any]) -> str:
    return str(parameters["key"])


def _is_worth_retrying(task: Any, run: Any, state: State[Any]) -> bool:
    # Bad input stays bad.
    return not (isinstance(state.data, DfkError) and state.data.exit_code == 2)


@cache
def _task(name: str, description: str | None, folder: Path, stale: bool) -> Task[..., Any]:
    task: Task[..., Any] = Task(
        _perform,
        name=name,
        description=description,
        task_run_name="{title}",
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=_is_worth_retrying,
        cache_policy=CacheKeyFnPolicy(cache_key_fn=_cache_key),
        refresh_cache=stale,
        persist_result=True,
        result_storage=folder / "cache",
        result_serializer=JSONSerializer(),
    )
    task.task_key = f"dfk-{name}"
    return task

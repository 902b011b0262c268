"""Prefect tasks that are retried, and cached under a key that we compute from their content.

Prefect is imported with the first task that runs, so that a campaign's first runs need not wait for it.
"""

import json
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from dfk_core.errors import DfkError
from dfk_core.files import write_text
from dfk_core.plain import plain
from flows.runtime.session import Session

if TYPE_CHECKING:
    from prefect import State, Task

R = TypeVar("R")
Document = dict[str, Any]

RETRY_DELAYS = [0.5, 2.0]


def cached_task(name: str) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Make a task of a function that takes the session first, and returns a small JSON value.

    Callers add `key`, the hash of all that decides the result. They may add `label`, which is shown in
    Prefect's UI, and `stale`, which overrules the cache when the files that the task writes are gone.
    """

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        @wraps(function)
        def run(session: Session, *args: Any, key: str, label: str = "", stale: bool = False) -> R:
            task = _task(name, function.__doc__, session.folder, stale)
            # As a closure, the arguments are kept from Prefect, which would walk through every run in them.
            work = (lambda: function(session, *args), f"{name}-{key}", f"{name} {label}".strip())
            try:
                result: R = task(*work)
            except ValueError as error:
                # Prefect's handler fails when a signal comes before it has made the task run.
                if error.__context__ and not isinstance(error.__context__, Exception):
                    raise error.__context__ from None
                raise
            return result

        return run

    return decorate


def stored_task(name: str, folder: str) -> Callable[[Callable[..., Document]], Callable[..., Document]]:
    """Like `cached_task`, for a JSON object of any size, which is kept as FOLDER/KEY.json in the store."""

    def decorate(function: Callable[..., Document]) -> Callable[..., Document]:
        @cached_task(name)
        @wraps(function)
        def write(session: Session, file: str, *args: Any) -> str:
            if session.store.read(file) is None:
                write_text(session.folder / file, json.dumps(plain(function(session, *args))))
            return file

        @wraps(function)
        def run(session: Session, *args: Any, key: str, label: str = "") -> Document:
            file = f"{folder}/{key}.json"
            stored = session.store.read(file)
            write(session, file, *args, key=key, label=label, stale=stored is None)
            document: Document = stored or session.store.read(file)
            return document

        return run

    return decorate


def _perform(work: Callable[[], Any], key: str, title: str) -> Any:
    return work()


def _cache_key(context: Any, parameters: dict[str, Any]) -> str:
    return str(parameters["key"])


def _is_worth_retrying(task: Any, run: Any, state: "State[Any]") -> bool:
    # Bad input stays bad.
    return not (isinstance(state.data, DfkError) and state.data.exit_code == 2)


@cache
def _task(name: str, description: str | None, folder: Path, stale: bool) -> "Task[..., Any]":
    from prefect import Task
    from prefect.cache_policies import CacheKeyFnPolicy
    from prefect.serializers import JSONSerializer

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

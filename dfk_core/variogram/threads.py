"""Compiled loops, run on threads. Work is cut into the same pieces whatever the number of threads."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numba

from dfk_core import compiling

Progress = Callable[[int, int], None] | None
Piece = TypeVar("Piece")
Result = TypeVar("Result")

_SETTINGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

compiled = compiling.compiled(**_SETTINGS)
# For what only compiled code calls. Leaving out the wrappers shortens the first run.
internal = numba.njit(**_NO_WRAPPERS, **_SETTINGS)


def pieces(start: int, stop: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def in_threads(work: Callable[[Piece], Result], items: Iterable[Piece]) -> Iterator[Result]:
    """The results in order. Few are computed ahead, which bounds memory and lets Ctrl-C through."""
    items = list(items)
    threads = min(numba.config.NUMBA_NUM_THREADS, len(items))  # type: ignore[attr-defined]
    if threads <= 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[Result]] = deque()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()

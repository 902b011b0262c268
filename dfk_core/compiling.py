"""Compiling loops with numba, wherever the package is installed."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Numba's `njit` with these options, cached on disk if there is a place for the cache.

    Numba tries NUMBA_CACHE_DIR, the package's folder and the user's cache folder. If none can be written,
    each process compiles for itself. A shared temporary folder is no substitute, since numba runs what
    it finds in its cache.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError as error:
            if "cannot cache" not in str(error):
                raise
            return numba.njit(nogil=True, **options)(function)

    return decorate

"""Keeping Prefect's and Dask's own logs off the terminal."""

import logging
import os
from collections.abc import Callable

_NOISY = (
    "prefect",
    "distributed",
    "dask",
    "tornado",
    "websockets",
    "asyncio",
    "EventsWorker",
    "APILogWorker",
)


def silence_console() -> Callable[[], None]:
    """Keep Prefect's and Dask's logs off the console, unless asked for. Returns the way to undo it."""
    asked_for = "PREFECT_LOGGING_LEVEL" in os.environ or "DFK_DEBUG" in os.environ
    loggers = [logging.getLogger(), logging.getLogger("prefect")]
    handlers = {h for logger in loggers for h in logger.handlers if h.name == "console" and not asked_for}

    def is_not_noise(record: logging.LogRecord) -> bool:
        return not record.name.startswith(_NOISY)

    def undo() -> None:
        for handler in handlers:
            handler.removeFilter(is_not_noise)

    for handler in handlers:
        handler.addFilter(is_not_noise)
    return undo

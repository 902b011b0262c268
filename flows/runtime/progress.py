"""How a running flow tells of its progress and its warnings: through the standard logger `flows`."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

logger = logging.getLogger("flows")


@dataclass(frozen=True)
class Progress:
    stage: str = "starting"
    runs: int = 0
    most_runs: int | None = None
    """The runs that the budgets allow, if any bounds them."""
    rimse: float | None = None
    seconds_left: float | None = None
    """Until `most_runs` or the time budget; another rule may fire sooner."""


def log_progress(progress: Progress) -> None:
    logger.debug("%s", progress, extra={"progress": progress})


class _Listener(logging.Handler):
    def __init__(self, on_progress: Callable[[Progress], None], on_warning: Callable[[str], None]) -> None:
        super().__init__()
        self._on_progress = on_progress
        self._on_warning = on_warning

    def emit(self, record: logging.LogRecord) -> None:
        if progress := getattr(record, "progress", None):
            self._on_progress(progress)
        else:
            self._on_warning(record.getMessage())


@contextmanager
def listening(on_progress: Callable[[Progress], None], on_warning: Callable[[str], None]) -> Iterator[None]:
    """Within this block, progress and warnings go to these functions, and not to the console."""
    listener = _Listener(on_progress, on_warning)
    level, propagate = logger.level, logger.propagate
    logger.addHandler(listener)
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(listener)
        logger.setLevel(level)
        logger.propagate = propagate

"""How a running flow tells its caller where it stands."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    stage: str = "starting"
    runs: int = 0
    most_runs: int | None = None
    """The runs that the budgets allow, if any bounds them."""
    rimse: float | None = None
    seconds_left: float | None = None
    """Until `most_runs` or the time budget; another rule may fire sooner."""


@dataclass(frozen=True)
class Listener:
    progress: Callable[[Progress], None] = lambda progress: None
    warn: Callable[[str], None] = lambda message: None

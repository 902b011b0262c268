"""What a campaign asks of a simulator, and what it gets back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from dfk_core.curves import Curve


@dataclass(frozen=True, slots=True)
class Job:
    """One run to do: its id, the value of each factor, and its seed."""

    run_id: str
    values: Mapping[str, Any]
    seed: int
    repeat: int = field(default=0, kw_only=True)
    """Above 0, the audit's nth repeat of the run, which gets a folder of its own."""
    fresh: bool = field(default=False, kw_only=True)
    """Whether the run must be the first in its process."""

    @property
    def folder_name(self) -> str:
        return f"{self.run_id}-repeat-{self.repeat}" if self.repeat else self.run_id


@dataclass(frozen=True, slots=True)
class Outcome:
    """How a run ended. Each response of a run that is ok stands in either `responses` or `curves`."""

    status: str  # ok, failed or timeout
    responses: Mapping[str, float] = field(default_factory=dict)
    seconds: float = 0.0
    reason: str = ""
    curves: Mapping[str, "Curve"] = field(default_factory=dict)
    notes: tuple[str, ...] = field(default=(), compare=False)
    """Warnings for the user. They are not stored with the run."""


class RunFailed(Exception):
    """One run gave no usable answer. The message is stored as its reason."""

    status = "failed"


class RunTimedOut(RunFailed):
    status = "timeout"


class Driver(Protocol):
    """Runs a simulator's jobs, one at a time."""

    def run(self, job: Job, folder: Path, notes: list[str]) -> Any:
        """Return a number or a mapping of responses, or raise RunFailed.

        Logs go in `folder`, and warnings for the user are added to `notes`.
        """

    def close(self) -> None:
        """End a run in flight, and any process that is kept. It may be called from another thread."""

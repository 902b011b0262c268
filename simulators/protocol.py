"""What a campaign asks of a simulator, and what it gets back."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from dfk_core.errors import suggest


@dataclass(frozen=True, slots=True)
class Job:
    run_id: str
    values: Mapping[str, Any]
    seed: int


@dataclass(frozen=True, slots=True)
class Outcome:
    status: str  # ok, failed or timeout
    responses: Mapping[str, float] = field(default_factory=dict)
    seconds: float = 0.0
    reason: str = ""


class RunFailed(Exception):
    """One run gave no usable answer. The message is stored as its reason."""

    status = "failed"


class RunTimedOut(RunFailed):
    status = "timeout"


class Simulator(Protocol):
    """Runs one job at a time. `close` may be called from another thread, and ends a run in flight."""

    def run(self, job: Job, folder: Path) -> Any:
        """Return a number or a mapping of responses, or raise RunFailed. Logs go in `folder`."""

    def close(self) -> None: ...


def as_responses(answer: Any, names: Sequence[str]) -> dict[str, float]:
    """The wanted responses as finite numbers."""
    if not isinstance(answer, Mapping):
        if len(names) > 1:
            raise RunFailed(f"gave {answer!r:.80}, but needs to name each response: {', '.join(names)}")
        answer = {names[0]: answer}
    responses = {}
    for name in names:
        if name not in answer:
            raise RunFailed(f"gave no response '{name}'. {suggest(name, answer) if answer else ''}".strip())
        value = answer[name]
        if not isinstance(value, int | float) or not abs(value) < 1e300 or math.isnan(value):
            raise RunFailed(f"gave {value!r:.80} for '{name}', which is not a finite number")
        responses[name] = float(value)
    return responses

"""A run's identity and seed, which follow from its content and from nothing else."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from flows.identity import content_key
from simulators.protocol import Job


class Point(NamedTuple):
    """A run as a design proposes it."""

    values: dict[str, Any]
    replication: int
    batch: int


@dataclass(frozen=True, slots=True)
class Run(Job):
    replication: int
    batch: int
    purpose: str  # design or validation


def site(values: Mapping[str, Any]) -> tuple[Any, ...]:
    """Equal for equal factor values, in whatever order the factors are listed."""
    # 3 and 3.0 are one place, and adding 0.0 turns -0.0 into 0.0.
    return tuple((k, v + 0.0 if type(v) in (int, float) else v) for k, v in sorted(values.items()))


def run_id(fingerprint: str, values: Mapping[str, Any], seed: int) -> str:
    # The letter keeps a spreadsheet from reading an id such as 12e4 as a number.
    return "r" + content_key(fingerprint, site(values), seed)[:19]


def make_runs(
    points: Iterable[Point], purpose: str, fingerprint: str, campaign_seed: int, whole: bool = False
) -> Iterator[Run]:
    """With `whole`, a replication has the same seed at every site."""
    for values, replication, batch in points:
        # Keyed by place, not by position, so that new observations leave the other seeds as they were.
        stream = int(content_key(purpose, None if whole else site(values), replication), 16)
        state = np.random.SeedSequence(campaign_seed, spawn_key=(stream,)).generate_state(1)
        seed = 1 + int(state[0]) % (2**31 - 2)  # Positive and within 32 bits, as C and Fortran need.
        yield Run(run_id(fingerprint, values, seed), values, seed, replication, batch, purpose)

"""One response's observations, row by row."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from dfk_core.kriging.kernels import Array
from dfk_core.validation.sites import Index, Sites


@dataclass(frozen=True)
class Readings:
    """The observations as they were recorded. Each attribute has one entry a row.

    Attributes
    ----------
    rows : Sites
        Where each was taken.
    values : (n,) array
        The value, or the limit if the reading is censored.
    sides : (n,) array
        -1 where the true reading is below `values`, 1 where it is above, and 0 where it is not censored.
    groups : (n,) array or None
        Equal numbers for rows that share an error.
    places : (n,) array
        The row's position in the caller's table.
    """

    rows: Sites
    values: Array
    sides: Array
    groups: Index | None
    places: Index

    def __len__(self) -> int:
        return len(self.values)

    def take(self, kept: Index) -> Readings:
        groups = None if self.groups is None else self.groups[kept]
        return Readings(self.rows.take(kept), self.values[kept], self.sides[kept], groups, self.places[kept])


@dataclass(frozen=True)
class Unanswered:
    """Observations at which the simulator gives no answer.

    Attributes
    ----------
    failed : int
        How many lie at sites where every run failed.
    unreached : list of dict
        The site of each one that lies too far beyond the runs to be kriged.
    """

    failed: int = 0
    unreached: list[dict[str, Any]] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.failed or self.unreached)

"""A design for a `table` simulator can only choose among the table's rows."""

from collections import Counter
from collections.abc import Container, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from flows.planning.designs import Site
from flows.store.runs import site


class TableSites:
    def __init__(self, table: pd.DataFrame, space: FactorSpace) -> None:
        self._space = space
        allowed = table[space.allows(table)]
        if allowed.empty and space.constraints:
            raise InputError("No row of the simulator's table meets the constraints.")
        self.rows = [{name: row[name] for name in space.names} for row in allowed.to_dict("records")]
        self._counts = Counter(map(site, self.rows))
        self._sites = list({site(row): row for row in self.rows}.values())

    def nearest(self, wanted: Sequence[Site], used: Container[Any]) -> list[Site]:
        """For each wanted site the nearest unused one, once for each of its rows."""
        free = [values for values, place in zip(self._sites, self._counts, strict=True) if place not in used]
        if not free or not wanted:
            return []
        points, rows = self._space.encode(pd.DataFrame(free)), []
        for target in self._space.encode(pd.DataFrame(wanted[: len(free)])):
            pick = int(np.argmin(((points - target) ** 2).sum(axis=1)))
            rows += [free[pick]] * self._counts[site(free[pick])]
            points[pick] = np.inf
        return rows

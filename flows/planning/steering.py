"""Keeping a design away from where the simulator has been found to fail."""

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfk_core.design.space import FactorSpace
from flows.planning.state import DesignState
from flows.store.runs import Point, site

if TYPE_CHECKING:
    from dfk_core.design.failing import FailingRegion

# A substitute is the best of this many points. With more, substitutes would crowd the region's edge.
_CANDIDATES_EACH = 4


class Steering:
    """What the design's failed runs say of the factor space. It follows from the runs alone."""

    def __init__(self, space: FactorSpace, state: DesignState, seed: int) -> None:
        self._space, self._state, self._seed = space, state, seed
        self._learnt_at = 0
        self._region: FailingRegion | None = None
        self.has_steered = False
        """Whether any step has left the fixed design. Later steps then depend on the runs before them."""

    @property
    def region(self) -> "FailingRegion | None":
        """Where the simulator fails, if the failures so far cannot be put down to chance."""
        if self._learnt_at != self._state.steps:
            self._region = self._learn()
            self._learnt_at = self._state.steps
        return self._region

    @property
    def domain(self) -> FactorSpace:
        """The campaign's factors and constraints, and further constraints that leave the region out."""
        return self._space.subject_to(self.region.constraints) if self.region else self._space

    def suspects_region(self, level: float) -> bool:
        """Whether a region would be found if the chance of being wrong were allowed to be `level`."""
        return self._learn(level=level) is not None

    def runs_outside(self) -> pd.DataFrame:
        """The design's runs that the region does not explain."""
        runs = self._state.runs
        return runs[~self.region.covers(self._space, self._space.encode(runs))] if self.region else runs

    def worth_running(self, points: list[Point]) -> list[Point]:
        """For workers that look ahead. It reads only what has been learnt, so any thread may call it."""
        doomed = self._doomed(points, self._region)
        return [point for point, skip in zip(points, doomed, strict=True) if not skip]

    def redirect(self, points: list[Point]) -> list[Point]:
        """The points, with a substitute for each site that is likely to fail or has already served as one."""
        if not points:
            return points
        runs = self._state.runs
        made = Counter(map(site, runs[self._space.names].to_dict("records")))
        repeated = [point.replication < made[site(point.values)] for point in points]
        unwanted = self._doomed(points, self.region) | repeated
        places = dict.fromkeys(site(p.values) for p, out in zip(points, unwanted, strict=True) if out)
        substitutes = dict(zip(places, self._substitutes(len(places), points), strict=False))
        redirected = []
        for point, is_repeated in zip(points, repeated, strict=True):
            if values := substitutes.get(site(point.values)):
                redirected.append(Point(values, made[site(values)], point.batch))
                made[site(values)] += 1
            elif not is_repeated:  # Among few levels, there may be no site left to take its place.
                redirected.append(point)
        return redirected

    def _learn(self, **options: float) -> "FailingRegion | None":
        runs = self._state.runs
        if runs.empty or (runs["status"] == "ok").all():
            return None
        from dfk_core.design.failing import find_failing_region  # SciPy is not loaded for the first runs.

        return find_failing_region(self._space, runs, runs["status"] != "ok", **options)

    def _doomed(self, points: list[Point], region: "FailingRegion | None") -> np.ndarray:
        if region is None or not points:
            return np.zeros(len(points), dtype=bool)
        return region.to_avoid(self._space, self._encode(points))

    def _substitutes(self, count: int, planned: list[Point]) -> list[dict[str, Any]]:
        from dfk_core.design.feasible import farthest_points, feasible_points

        if not count:
            return []
        seed = np.random.SeedSequence(self._seed, spawn_key=(self._state.steps, count))
        # Among integers and levels, many candidates are sites that have been taken.
        least = 16 if self._space.size == np.inf else 1024
        candidates = feasible_points(self.domain, max(least, _CANDIDATES_EACH * count), seed)
        taken = np.vstack([self._space.encode(self._state.runs), self._encode(planned)])
        return self._space.sites(farthest_points(self._space, candidates, taken, count))

    def _encode(self, points: list[Point]) -> np.ndarray:
        return self._space.encode(pd.DataFrame([point.values for point in points]))

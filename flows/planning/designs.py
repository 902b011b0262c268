"""Each design method, as something that only proposes the sites of a batch."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfk_core.design import dfk
from dfk_core.design.factorial import factorial_design
from dfk_core.design.sfflhd import SFFLHD
from dfk_core.errors import InputError
from flows.config.inputs import Inputs
from flows.planning.state import DesignState
from flows.planning.steering import Steering

Site = dict[str, Any]

_CANDIDATES = 1024


class Design(ABC):
    fixed = True
    """Whether the sites are known before any result, so that workers may run ahead."""
    notes: Sequence[str] = ()

    def __init__(self, inputs: Inputs) -> None:
        self.space, self.spec = inputs.campaign.space, inputs.campaign.spec

    @abstractmethod
    def propose(self, batch: int, state: DesignState) -> list[Site]:
        """The sites of a batch, counted from 1; none once the design is complete."""


class SpaceFilling(Design):
    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        self._batches: list[NDArray[np.float64]] = []
        if self.space.constraints:
            from dfk_core.design.constrained import ConstrainedDesign

            self._next_batch = ConstrainedDesign(
                self.space, self.spec.design.batch_size, self.spec.seed
            ).next_batch
        else:
            design = SFFLHD(len(self.space), self.spec.design.batch_size, self.spec.seed)
            self._next_batch = design.next_batch
            self.notes = design.lost_properties

    def propose(self, batch: int, state: DesignState) -> list[Site]:
        while len(self._batches) < batch:
            self._batches.append(self._next_batch())
        return self.space.sites(self._batches[batch - 1])


class Whole(Design):
    """A design that is run as one batch, so that no rule cuts it short."""

    def __init__(self, inputs: Inputs, sites: list[Site]) -> None:
        super().__init__(inputs)
        self._sites = sites

    def propose(self, batch: int, state: DesignState) -> list[Site]:
        return self._sites if batch == 1 else []


class Factorial(Whole):
    def __init__(self, inputs: Inputs, most_points: int | None) -> None:
        campaign = inputs.campaign
        try:
            design = factorial_design(campaign.space, campaign.spec.design.fraction, most_points)
        except InputError as error:
            raise campaign.fault(("design",), error) from None
        super().__init__(inputs, [])
        self._sites = self.space.sites(design.points)
        self.notes = [f"The design is a {design.description}."] * bool(
            design.fraction or self.space.constraints
        )


class Sequential(SpaceFilling):
    """Sites chosen with the emulators' help. Until there are any, the design fills the space."""

    fixed = False

    def __init__(self, inputs: Inputs, repeats: bool, steering: Steering) -> None:
        super().__init__(inputs)
        self.notes = ()
        self._repeats = repeats
        self._steering = steering

    def seed(self, batch: int) -> int:
        return int(np.random.SeedSequence(self.spec.seed, spawn_key=(batch,)).generate_state(1)[0])


class DesignForKriging(Sequential):
    def propose(self, batch: int, state: DesignState) -> list[Site]:
        if batch == 1:
            return self.space.sites(dfk.pilot_points(self.space, seed=self.seed(batch)))
        if not (models := state.models()):
            return super().propose(batch, state)
        tried, size = self.space.encode(state.runs), self.spec.design.batch_size
        if self.spec.design.criterion == "bootstrap":
            ok = (state.runs["status"] == "ok").to_numpy()
            runs = [(tried[ok], state.values(name)) for name in models]
            points = dfk.bootstrap_points(
                self._steering.domain, [*models.values()], runs, size, tried=tried, seed=self.seed(batch)
            )
        else:
            runs_a_point = len(tried) / len(np.unique(tried, axis=0))
            points = dfk.variance_points(
                self._steering.domain,
                [*models.values()],
                size,
                tried=tried,
                replications=runs_a_point,
                seed=self.seed(batch),
            )
        return self.space.sites(points)


class Adaptive(Sequential):
    def propose(self, batch: int, state: DesignState) -> list[Site]:
        from dfk_core.design.adaptive import next_batch
        from dfk_core.design.feasible import feasible_points

        models, size = state.models(), self.spec.design.batch_size
        if not models:
            return super().propose(batch, state)
        tried = self.space.encode(state.runs)
        known = dict(zip(map(bytes, tried), state.runs[self.space.names].to_dict("records"), strict=True))
        cloud = np.random.default_rng(self.seed(batch)).random((max(_CANDIDATES, 2 * size), len(self.space)))
        # Under noise, runs on the cube's faces pin the slopes down best. Without it they are wasted.
        # A distribution's faces are its far tails, where the simulator may mean nothing.
        pushed = [self._repeats and factor.distribution is None for factor in self.space.factors]
        cloud = np.where(pushed, np.clip(1.1 * cloud - 0.05, 0, 1), cloud)
        domain, region = self._steering.domain, None
        if domain.constraints:
            inside = feasible_points(domain, 2 * len(cloud), self.seed(batch))
            region = domain.snap(inside[:_CANDIDATES])
            cloud = np.where(domain.contains(cloud)[:, None], cloud, inside[len(cloud) :])
        candidates = np.unique(self.space.snap(cloud), axis=0)
        candidates = candidates[[bytes(point) not in known for point in candidates]]
        if not self._repeats:
            size = min(size, len(candidates))
        if not size:
            return []
        points = next_batch(
            [*models.values()],
            candidates,
            size,
            replicate=self._repeats,
            seed=self.seed(batch),
            region=region,
        )
        # A replicate must have its site's very values, which the trip through the unit cube could round.
        return [
            known.get(bytes(point), new) for point, new in zip(points, self.space.sites(points), strict=True)
        ]


def choose_design(inputs: Inputs, most_points: int | None, repeats: bool, steering: Steering) -> Design:
    spec = inputs.campaign.spec
    if not inputs.campaign.space:
        return Whole(inputs, [{}] * spec.design.batch_size)
    if spec.design.method == "factorial":
        return Factorial(inputs, most_points)
    if spec.design.method == "sfflhd":
        return SpaceFilling(inputs)
    return (DesignForKriging if spec.design.method == "dfk" else Adaptive)(inputs, repeats, steering)

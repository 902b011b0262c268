"""Each design method, as something that only proposes the sites of a batch."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dfk_core.design.sfflhd import SFFLHD
from flows.inputs import Inputs

if TYPE_CHECKING:
    from dfk_core.kriging import Kriging

Site = dict[str, Any]


class Evidence(Protocol):
    """What the campaign has learnt so far."""

    @property
    def runs(self) -> pd.DataFrame: ...

    def models(self) -> Sequence["Kriging"]:
        """An emulator for each response; none before the first fit."""


class Design(ABC):
    fixed = True
    """Whether the sites are known before any result, so that workers may run ahead."""
    notes: Sequence[str] = ()

    def __init__(self, inputs: Inputs) -> None:
        self.space, self.spec = inputs.campaign.space, inputs.campaign.spec

    @abstractmethod
    def propose(self, batch: int, evidence: Evidence) -> list[Site]:
        """The sites of a batch, counted from 1; none once the design is complete."""

    def sites(self, points: NDArray[np.float64]) -> list[Site]:
        columns = [factor.decode(points[:, i]).tolist() for i, factor in enumerate(self.space.factors)]
        return [dict(zip(self.space.names, row, strict=True)) for row in zip(*columns, strict=True)]


class SpaceFilling(Design):
    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        self._design = SFFLHD(len(self.space), self.spec.design.batch_size, self.spec.seed)
        self._batches: list[NDArray[np.float64]] = []
        self.notes = self._design.lost_properties

    def propose(self, batch: int, evidence: Evidence) -> list[Site]:
        while len(self._batches) < batch:
            self._batches.append(self._design.next_batch())
        return self.sites(self._batches[batch - 1])


class NoFactors(Design):
    def propose(self, batch: int, evidence: Evidence) -> list[Site]:
        return [{}] * self.spec.design.batch_size if batch == 1 else []


def choose_design(inputs: Inputs) -> Design:
    if not inputs.campaign.space:
        return NoFactors(inputs)
    return SpaceFilling(inputs)

"""`CurveEmulator`: a `CurveKriging` with its factors, response and index, in the user's units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfk_core.curves.curve import Array, Index, as_index, positions, stamp_text
from dfk_core.curves.model import CurveKriging
from dfk_core.errors import InputError, suggest
from dfk_core.kriging.data import distinct_rows
from dfk_core.kriging.emulator import Emulator
from dfk_core.kriging.modelfile import State

_POINTS_AT_ONCE = 256
# A stamp this share of the span beyond a run's expected end counts as within it.
_END_SLACK = 0.01


@dataclass(frozen=True)
class CurveEmulator(Emulator):
    """A surrogate of a response that is a curve. Its tables have a column for the index too.

    `predict` gives one value for each row, and NaN where the index lies outside the runs' span.
    `Emulator.load` reads its file.

    Parameters
    ----------
    space : FactorSpace
    response : str
    model : CurveKriging
        Fitted on `space.encode(runs)`.
    index : str
        The index's name, such as "time".
    failing : FailingRegion, optional
        Where the simulator was found to fail.
    """

    model: CurveKriging  # type: ignore[assignment]
    index: str

    def mean_and_sd(self, table: pd.DataFrame) -> tuple[Array, Array]:
        """What `predict` returns, without its warnings.

        Parameters
        ----------
        table : DataFrame
            A column for each factor, and one for the index.

        Returns
        -------
        mean, sd : ndarray, shape (len(table),)
        """
        stamps = self._stamps(table)
        points = self.space.encode(table)
        first, site = distinct_rows(points)
        mean, sd = np.empty((2, len(table)))
        for start in range(0, len(first), _POINTS_AT_ONCE):
            rows = np.flatnonzero((site >= start) & (site < start + _POINTS_AT_ONCE))
            distinct, place = np.unique(stamps[rows], return_inverse=True)
            found = self.model.predict(points[first[start : start + _POINTS_AT_ONCE]], distinct, True)
            mean[rows], sd[rows] = (part[site[rows] - start, place] for part in found)
        return mean, sd

    def doubts(self, table: pd.DataFrame) -> list[str]:
        """A sentence for each way in which rows lie where the runs say nothing, along the index too.

        Parameters
        ----------
        table : DataFrame
            A column for each factor, and one for the index.

        Returns
        -------
        list of str
        """
        doubts = super().doubts(table)
        stamps = self._stamps(table)
        outside = ~self.model.covers(stamps)
        if outside.any():
            start, end = map(stamp_text, self.model.span)
            doubts.append(
                f"'{self.index}' is outside the span {start} to {end} of the runs of '{self.response}' in "
                f"{outside.sum():,} of {len(table):,} rows. Curves are not extrapolated, so those rows "
                "are empty."
            )
        points = self.space.encode(table)
        first, site = distinct_rows(points)
        ends = positions(self.model.ends(points[first]))[site]
        late = ~outside & (positions(stamps) > ends + _END_SLACK * np.ptp(positions(self.model.span)))
        if late.any():
            doubts.append(
                f"Runs like those of {late.sum():,} of {len(table):,} rows end before that '{self.index}'. "
                "Those predictions are extrapolations from other runs, which lasted longer."
            )
        return doubts

    def to_state(self) -> State:
        """What the model file holds."""
        return super().to_state() | {"index": self.index}

    def _stamps(self, table: pd.DataFrame) -> Index:
        if self.index not in table.columns:
            raise InputError(
                f"The points have no column '{self.index}'. {suggest(self.index, table.columns)}"
            )
        return as_index(table[self.index].to_numpy())

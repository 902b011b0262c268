"""Sets each measured reading beside the model's value at its stamp, where the model has one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfk_core.curves.curve import Array, Curve
from dfk_core.errors import InputError
from dfk_core.validation.histories.axis import Axis
from dfk_core.validation.histories.reference import Reference, Simulations
from dfk_core.validation.histories.tables import Series, Site
from dfk_core.words import counted, name_site

# Far above the error that reordered arithmetic builds up, and far below any measurement's.
FLOATING = 1e-12


@dataclass(frozen=True)
class Record:
    """The readings of one measured curve, `whole`, that the model covers."""

    whole: Series
    rows: NDArray[np.intp]
    at: Array
    observed: Array
    simulated: Array

    @cached_property
    def gap(self) -> Array:
        """Measured minus simulated."""
        gap = self.observed - self.simulated
        gap[np.abs(gap) <= FLOATING * np.abs(self.simulated).max()] = 0.0
        return gap


@dataclass(frozen=True)
class Experiment:
    """The records at one setting of the factors, and what the model says there."""

    factors: dict[str, Any]
    reference: Reference
    records: list[Record]


@dataclass(frozen=True)
class Pairing:
    """One response's experiments. The arrays hold all their records, one after another."""

    axis: Axis
    experiments: list[Experiment]
    left_out: int
    unsimulated: int
    notes: list[str]

    @cached_property
    def records(self) -> list[Record]:
        return [record for experiment in self.experiments for record in experiment.records]

    @cached_property
    def starts(self) -> NDArray[np.intp]:
        return np.cumsum([0] + [len(record.at) for record in self.records[:-1]])

    @cached_property
    def at(self) -> Array:
        return np.concatenate([record.at for record in self.records])

    @cached_property
    def observed(self) -> Array:
        return np.concatenate([record.observed for record in self.records])

    @cached_property
    def simulated(self) -> Array:
        return np.concatenate([record.simulated for record in self.records])

    @cached_property
    def gap(self) -> Array:
        return np.concatenate([record.gap for record in self.records])

    @cached_property
    def record_of(self) -> NDArray[np.intp]:
        return np.repeat(np.arange(len(self.records)), [len(record.at) for record in self.records])

    @cached_property
    def experiment_of(self) -> list[Experiment]:
        """For each record."""
        return [experiment for experiment in self.experiments for _ in experiment.records]

    def centred(self, values: Array) -> Array:
        """Values less their own record's mean."""
        means = np.add.reduceat(values, self.starts) / np.diff(self.starts, append=len(values))
        return np.asarray(values - means[self.record_of])


def pair(measured: list[Series], runs: Simulations, factors: list[str], axis: Axis, name: str) -> Pairing:
    """Match one response's records with the runs. Nothing is extrapolated."""
    by_site: dict[Site, list[Series]] = {}
    for series in measured:
        by_site.setdefault(series.site, []).append(series)
    experiments = []
    unsimulated = []
    spans = []
    for site, members in by_site.items():
        setting = dict(zip(factors, site, strict=True))
        reference = runs.at(site, np.concatenate([series.curve.index for series in members]))
        if reference is None:
            unsimulated.append(setting)
            continue
        spans.append(reference.mean.index[[0, -1]])
        records = [_record(series, reference.mean) for series in members]
        if records := [record for record in records if len(record.at)]:
            experiments.append(Experiment(setting, reference, records))
    if not spans:
        raise InputError(
            f"There is no run of '{name}' at a measured site, such as {name_site(unsimulated[0])}. Run the "
            "simulator there. If one of these columns is an output and not a factor, name the factors."
        )
    if not experiments:
        at = measured[0].curve.index
        raise InputError(
            f"The curves of '{name}' do not overlap: '{axis.name}' runs from {axis.text(at[0])} to "
            f"{axis.text(at[-1])} in the measurements, and from {axis.text(spans[0][0])} to "
            f"{axis.text(spans[0][1])} in the runs. Check its units and where it starts."
        )
    total = sum(len(series.curve) for series in measured)
    left_out = total - sum(len(record.at) for each in experiments for record in each.records)
    notes = []
    if emulated := sum(not each.reference.runs for each in experiments):
        notes.append(
            f"The model was not run at {counted(emulated, 'measured site')}, so its curve there is kriged "
            "from the other runs. The verdict allows for the error of that; the metrics do not."
        )
    if left_out:
        notes.append(_left_out_note(left_out, total, spans, unsimulated, axis))
    return Pairing(axis, experiments, left_out, len(unsimulated), notes)


def _record(series: Series, model: Curve) -> Record:
    at = series.curve.index
    observed = series.curve.values
    simulated = model.at(at)
    events = model.index[1:][np.diff(model.index) == 0]
    if len(events):
        # A reading at the very stamp of an event may have been taken on either side of it.
        rows = np.flatnonzero(np.isin(at, events))
        before = model.at(at[rows], before=True)
        nearer = np.abs(observed[rows] - before) < np.abs(observed[rows] - simulated[rows])
        simulated[rows[nearer]] = before[nearer]
    covered = ~np.isnan(simulated)
    return Record(series, series.rows[covered], at[covered], observed[covered], simulated[covered])


def _left_out_note(
    count: int, total: int, spans: list[Array], unsimulated: list[dict[str, Any]], axis: Axis
) -> str:
    opening = f"Left out {count:,} of {total:,} readings, which the model does not cover"
    if unsimulated:
        sites = counted(len(unsimulated), "measured site")
        return f"{opening}. There is no run at {sites}, such as {name_site(unsimulated[0])}."
    shortest = min(spans, key=lambda span: span[1] - span[0])
    subject = "its" if len(spans) == 1 else "at one site its"
    return (
        f"{opening}: {subject} '{axis.name}' runs only from {axis.text(shortest[0])} to "
        f"{axis.text(shortest[1])}. The verdict says nothing beyond that."
    )

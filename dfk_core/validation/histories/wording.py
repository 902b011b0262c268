"""The sentences of a verdict on a curve."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from dfk_core.validation.criteria import criteria_reason, criteria_verdict, criteria_warnings
from dfk_core.validation.histories.judgement import ACCOUNTED_FOR, Judgement, SiteFinding
from dfk_core.validation.histories.margins import MOST_CORRELATION
from dfk_core.validation.results import Region
from dfk_core.words import amount, counted, name_site

METHOD = "generalised least squares with AR(1) errors"
DRIFT = (
    "One record cannot tell a smooth discrepancy from a drifting instrument. To settle it, repeat the "
    "experiment, or state the instrument's error with its drift included (noise_sd)."
)


class Wording:
    """Puts one response's judgement into words. `place` names rows of the observed table."""

    def __init__(self, judgement: Judgement, unit: str, place: Callable[[Sequence[int]], str]) -> None:
        self._found = judgement
        self._unit = unit
        self._place = place
        self._axis = judgement.pairs.axis
        self._worst = judgement.sites[0]

    @property
    def _main_doubt(self) -> str | None:
        """The doubt that is given as the reason, if any. An undecided band outweighs outliers."""
        found = self._found
        doubts = [name for name in found.doubts if name != "outliers" or found.position == "inside"]
        return doubts[0] if doubts and found.verdict == "inconclusive" else None

    def region(self) -> Region | None:
        """The stretch where the gap is worst."""
        site = self._worst
        if site.band is None or site.margins is None or not site.profile.gap.any():
            return None
        at = site.profile.at[site.band.stretch]
        gaps = site.margins.scatter.despiked[site.band.stretch]
        peak = int(np.argmax(gaps * np.sign(gaps.mean())))
        factors = site.experiment.factors
        bounds = {name: [v] if isinstance(v, str | bool) else [v, v] for name, v in factors.items()}
        return Region(
            description=self._axis.span(at[0], at[-1]) + self._at(site),
            bounds={self._axis.name: self._axis.stamps(at[[0, -1]])} | bounds,
            size=float(gaps.mean()),
            peak=float(gaps[peak]),
            at={self._axis.name: self._axis.stamp(at[peak])} | factors,
            drivers={},
        )

    def reason(self) -> str:
        found = self._found
        sentences = []
        if found.verdict == "invalid":
            if found.criteria and criteria_verdict(found.criteria) == "invalid":
                sentences.append(criteria_reason(found.criteria))
            if found.position == "outside":
                sentences.append(f"{self._gap()}, which is beyond the tolerance of {found.tolerance}.")
            sentences = sentences or [self._rejection()]
        elif found.verdict == "inconclusive":
            sentences.append(self._doubt(self._main_doubt) if self._main_doubt else self._undecided())
        elif found.verdict == "valid":
            sentences += [criteria_reason(found.criteria)] if found.criteria else []
            sentences += [self._within()] if found.tolerance else []
        else:
            sentences.append(self._no_difference())
        if found.verdict in ("invalid", "inconclusive"):
            sentences += self._lag()
        return " ".join(sentences)

    def warnings(self) -> list[str]:
        found = self._found
        notes = [*found.pairs.notes, *criteria_warnings(found.criteria)]
        said = (self._main_doubt, "drift", "unsimulated")
        notes += [self._doubt(name) for name in found.doubts if name not in said]
        if found.drift and self._main_doubt != "drift" and (found.verdict != "valid" or found.tolerance):
            notes.append(
                f"Neighbouring gaps are alike (correlation {_short(found.gap_correlation)}). {DRIFT}"
            )
        if not found.pairs.gap.any():
            notes.append(
                "The measured and simulated values are the same. Check that they are different data."
            )
        if found.errors.model.fitted and "fitted" not in found.doubts:
            notes.append("The model was tuned on these same readings, so it may fit new ones less well.")
        return notes + self._spread() + self._floor()

    def assumptions(self) -> list[str]:
        errors = self._found.errors
        stated = errors.model.noise_sd
        source = "estimated" if errors.correlation is None else "stated"
        sentences = [
            f"A reading's error has an sd of {stated}, as stated."
            if stated is not None
            else "The sd of a reading's error is estimated from the record.",
            f"Neighbouring errors have a correlation of {_short(self._found.test.correlation)}, as {source}.",
        ]
        if self._found.drift_possible and self._found.tolerance:
            sentences.append(
                f"A gap that is smoother than errors with a correlation of {MOST_CORRELATION} is the model's."
            )
        if errors.model.systematic_sd is None:
            sentences.append(
                "No systematic error is stated, so an instrument's offset counts as discrepancy."
            )
        return sentences

    def window_span(self) -> str:
        """The narrowest stretch of the index that is sure to hold a whole window at every site."""
        spans = [
            min(1.5 * site.band.windows.length, len(site.profile.at)) * np.median(np.diff(site.profile.at))
            for site in self._found.sites
            if site.band
        ]
        return self._axis.length(float(max(spans)))

    def _amount(self, size: float) -> str:
        return amount(abs(size), self._unit)

    def _at(self, site: SiteFinding) -> str:
        factors = site.experiment.factors
        return f", where {name_site(factors)}" if len(self._found.sites) > 1 else ""

    def _gap(self) -> str:
        region = self.region()
        if region is None:
            return f"The mean gap is {self._amount(float(self._found.pairs.gap.mean()))}"
        size = self._amount(region.size)
        worst = f" ({self._amount(region.peak)} at worst)" * (self._amount(region.peak) != size)
        side = "below" if region.size > 0 else "above"
        return f"The model is {side} the system by about {size}{worst} {region.description}"

    def _largest(self) -> str:
        return self._amount(float(np.abs(self._found.pairs.gap).max()))

    def _rejection(self) -> str:
        found = self._found
        p_value = "p < 0.001" if found.p_value < 0.001 else f"p = {found.p_value:.2g}"
        if found.test.p_values.get("spread", 1.0) <= found.p_value:
            ratio = f"{found.test.spread_ratio:.2g}"
            return f"The gaps are {ratio} times as large as the stated noise ({p_value}). {self._gap()}."
        return f"{self._gap()}. The gap is more than correlated errors explain ({p_value})."

    def _within(self) -> str:
        found = self._found
        scope = f"from {self._axis.text(found.pairs.at.min())} to {self._axis.text(found.pairs.at.max())}"
        opening = (
            f"The discrepancy is within the tolerance of {found.tolerance} for {self._axis.name} {scope}"
        )
        if found.metrics["tube"] != 1:
            return f"{opening}, once the noise is averaged out. The largest single gap is {self._largest()}."
        if found.tolerance and found.tolerance.width:
            return f"{opening}. Without the allowance for lag, the largest gap is {self._largest()}."
        return f"{opening}. The largest gap is {self._largest()}."

    def _no_difference(self) -> str:
        bias = self._found.test.detectable_bias
        missed = f" A bias of up to {self._amount(bias)} could have been missed." if bias else ""
        return (
            f"The gap, at most {self._largest()}, is no more than correlated errors could explain, "
            f"which is no proof of agreement.{missed}"
        )

    def _undecided(self) -> str:
        found = self._found
        if self._worst.band is None:
            return f"There are too few readings{self._at(self._worst)} to tell a discrepancy from noise."
        remedy = "Repeat the experiment"
        if found.errors.noisy(self._worst.experiment.reference):
            remedy += ", or add replications of the model"
        elif not self._worst.experiment.reference.runs:
            remedy = "Run the model at the measured sites, or repeat the experiment"
        elif found.errors.model.noise_sd is None:
            remedy += ", or state the noise"
        declared = found.errors.model
        if declared.systematic_sd or declared.numerical_sd or declared.setting_sd:
            remedy += (
                ". The systematic, numerical or setting errors that you stated may need to be smaller too"
            )
        return (
            f"{self._gap()}. The errors leave open whether the discrepancy there is within the tolerance "
            f"of {found.tolerance}. {remedy}."
        )

    def _doubt(self, name: str) -> str:
        found = self._found
        if name == "explains nothing":
            return (
                "The model explains none of the variation in the measurements, so it cannot pass. If that "
                "variation is all measurement error, state its noise_sd and its correlation."
            )
        if name == "drift":
            return f"{self._gap()}. {DRIFT}"
        if name == "outliers":
            return (
                f"A lone reading is far from its neighbours and beyond the tolerance "
                f"({self._place(outlier_rows(found))}). Correct it, or remove it if it is a slip."
            )
        if name == "unsimulated":
            return (
                f"The model was not run at {counted(found.pairs.unsimulated, 'measured site')}. Run it there."
            )
        if name == "fitted":
            return (
                f"{counted(found.errors.model.fitted, 'parameter')} were tuned on readings that are worth "
                f"about {found.independent_readings:.0f} independent ones. Validate on another record."
            )
        if name == "undefined":
            return criteria_reason([result for result in found.criteria if result.met is None])
        return f"{counted(len(found.pairs.gap), 'reading')} cannot test a curve. Measure more of it."

    def _lag(self) -> list[str]:
        lag = self._found.lag
        if lag is None:
            return ["No lag explains it."] if self._found.smooth and not self._found.explains_nothing else []
        when = "late" if lag.shift > 0 else "early"
        return [
            f"A lag explains {lag.explained:.0%} of the gap: the model is {when} by about "
            f"{self._axis.length(abs(lag.shift))}."
        ]

    def _spread(self) -> list[str]:
        found = self._found
        ratio = found.test.spread_ratio
        if ratio is None or found.verdict == "invalid":
            return []
        if (
            any(site.experiment.reference.scatter is not None for site in found.sites)
            and ratio > ACCOUNTED_FOR
        ):
            return [f"The measurements stray {ratio:.2g} times as far from the model's mean as its runs do."]
        stated = found.errors.model.noise_sd
        margins = self._worst.margins
        if stated is None or margins is None or found.errors.noisy(self._worst.experiment.reference):
            return []
        seen = float(np.sqrt(np.mean(margins.scatter.sd**2 * self._worst.profile.count)))
        if seen <= ACCOUNTED_FOR * np.sqrt(np.mean(stated.at(self._worst.profile.level) ** 2)):
            return []
        return [
            f"The readings scatter by {self._amount(seen)}, which is more than the stated noise of {stated}."
        ]

    def _floor(self) -> list[str]:
        tolerance = self._found.tolerance
        band = self._worst.band
        if tolerance is None or band is None or not tolerance.percent or tolerance.floor:
            return []
        level = np.abs(self._worst.profile.level)
        if band.position == "inside" or level.min() > 0.05 * level.max():
            return []
        example = amount(tolerance.of(level.max()) / 5, digits=1).replace(",", "")
        return [
            "A percentage leaves almost no tolerance where the response is near zero. Give it a floor, "
            f"as in '{tolerance.value:g}% or {example}'."
        ]


def _short(correlation: float) -> str:
    """Two decimals, unless they would round it to 1."""
    return f"{correlation:.2f}" if correlation < 0.995 else f"{correlation:.3f}"


def outlier_rows(found: Judgement) -> list[int]:
    """The places in the observed table of the lone readings that stand in the way of a pass."""
    rows = []
    for site in found.sites if found.tolerance else []:
        for stamp in site.profile.at[site.band.outliers[:20]] if site.band else []:
            nearest = [
                (record, int(np.abs(record.at - stamp).argmin())) for record in site.experiment.records
            ]
            record, place = max(nearest, key=lambda near: abs(near[0].gap[near[1]]))
            rows.append(int(record.rows[place]))
    return rows

"""What `validate` returns. `to_dict()` mirrors these classes field by field, as plain JSON values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dfk_core.notebook import summary_html
from dfk_core.plain import plain
from dfk_core.validation.criteria import CriterionResult
from dfk_core.validation.decision import Verdict
from dfk_core.validation.histories.results import History
from dfk_core.validation.metrics import METRICS
from dfk_core.words import describe_site

_MOST_LISTED = 12


@dataclass(frozen=True)
class KSTest:
    """A Kolmogorov-Smirnov test, with its samples sorted and thinned to at most 200 quantiles.

    For the test on ranks, `observed` holds the ranks and `simulated` is empty: the reference is uniform.
    """

    statistic: float
    p_value: float
    observed: list[float]
    simulated: list[float]


@dataclass(frozen=True)
class Observations:
    """One entry per observation in each list.

    `rank` is its place in (0, 1) among what the model expects there. `runs` counts the simulator's runs
    at its site; where there are none, `simulated_mean` is kriged. `simulated_sd` is the sd that one
    observation should have about that mean if the model is right.
    """

    factors: dict[str, list[Any]]
    observed: list[float]
    simulated_mean: list[float]
    simulated_sd: list[float]
    rank: list[float]
    runs: list[int]


@dataclass(frozen=True)
class Discrepancy:
    """System minus simulator, kriged, with a band that holds at all points at once with `confidence`.

    One entry per point in each list: the observed sites (`at_site`) and points between them, sorted by
    the factors. `tolerance` is in the response's units. An end of the band that is unbounded is null.
    """

    factors: dict[str, list[Any]]
    at_site: list[bool]
    estimate: list[float]
    lower: list[float]
    upper: list[float]
    tolerance: list[float] | None
    confidence: float


@dataclass(frozen=True)
class Region:
    """Where a difference is largest.

    `bounds` maps each factor that delimits the region to [low, high], or to its levels; it is empty when
    the difference is everywhere. `size` is the mean difference there and `peak` the one at the worst
    point, `at`, both in the response's units. `drivers` maps factors to the share of the difference's
    variation that they explain, largest first.
    """

    description: str
    bounds: dict[str, list[Any]]
    size: float
    peak: float
    at: dict[str, Any]
    drivers: dict[str, float]


@dataclass(frozen=True)
class Gap:
    """One observation's difference from the model.

    Attributes
    ----------
    size : float
        Observed minus simulated, in the response's units.
    at : dict
        The factors' values.
    row : str
        Where the observation is in its table, such as "line 12" or "row 10".
    """

    size: float
    at: dict[str, Any]
    row: str


@dataclass(frozen=True)
class Budget:
    """The uncertainty budget of ASME V&V 20. Each list has one entry a site, in the response's units.

    The model's own error at a site lies within `comparison_error` plus or minus twice `u_val`.

    Attributes
    ----------
    factors : dict of lists
        The sites.
    comparison_error : list of float
        E, simulated minus observed. Its sign is the opposite of the discrepancy's.
    u_num : list of float
        The sd of the simulated value: the solver's error, and that of averaging or kriging the runs.
    u_input : list of float
        The sd that errors in the settings add.
    u_d : list of float
        The sd of the measured mean: noise, the groups' errors and the systematic error.
    u_val : list of float
        The root of the sum of the three squares.
    """

    factors: dict[str, list[Any]]
    comparison_error: list[float]
    u_num: list[float]
    u_input: list[float]
    u_d: list[float]
    u_val: list[float]


@dataclass(frozen=True)
class NarrowestFault:
    """How fine a fault the verdict "valid" rules out.

    Attributes
    ----------
    sites : int
        The fewest neighbouring sites over which a discrepancy beyond the tolerance is ruled out.
    single_site : float
        The size, in tolerances, above which a fault at one site alone is ruled out.
    description : str
        The same in a sentence.
    """

    sites: int
    single_site: float
    description: str


@dataclass(frozen=True)
class ResponseValidation:
    """The verdict on one response.

    `p_value` tests "no difference at all", and is adjusted for the number of responses. `method` says in
    words how it was found. `bias` is the mean of observed minus simulated. `detectable_bias` is the
    size of bias that the test would find four times in five. `spread_ratio` is the scatter of the
    observations over the scatter expected, where that is known. `area_metric` is the area between the
    observed and simulated distributions at a site, averaged, in the response's units; `rank_area` is the
    area between the pooled ranks and the uniform distribution, from 0 to 0.5.

    `metrics` has the RMSE and the fields' other measures, and `criteria` the outcome of each criterion.
    `assumptions` states the error model in sentences. `largest_gap` is the largest difference that was
    seen, and `outliers` are the observations that were set aside. `narrowest_fault` comes with "valid".
    `history` is there if the response is a curve.
    """

    verdict: Verdict
    p_value: float
    reason: str
    warnings: list[str]
    method: str
    tolerance: float | str | None
    bias: float
    detectable_bias: float | None
    spread_ratio: float | None
    area_metric: float
    rank_area: float
    worst_region: Region | None
    rank_ks: KSTest
    raw_ks: KSTest
    augmented_ks: KSTest | None
    observations: Observations
    discrepancy: Discrepancy | None
    metrics: dict[str, float | None] = field(default_factory=dict)
    criteria: list[CriterionResult] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    budget: Budget | None = None
    largest_gap: Gap | None = None
    outliers: list[Gap] = field(default_factory=list)
    narrowest_fault: NarrowestFault | None = None
    history: History | None = None


@dataclass(frozen=True, eq=False)
class Validation:
    """The verdict on all responses, as `validate` returns it.

    Attributes
    ----------
    verdict : str
        The worst of the responses' verdicts: "invalid", "inconclusive", "not-rejected" or "valid".
    p_value : float
        The least of the responses' p-values, adjusted for their number.
    reason : str
        One sentence that gives the grounds.
    warnings : list of str
        What was left out or assumed, and signs of errors that were not declared.
    alpha, seed, factors
        As they were given or inferred.
    responses : dict of str to ResponseValidation
        The verdict on each response, with the numbers behind it.
    next_sites : DataFrame
        The measurements that would settle an inconclusive verdict, with an empty column for each response.
    next_runs : DataFrame
        The sites at which to run the simulator, if runs are what an inconclusive verdict lacks.
    settled : bool
        False while more replications at the sites could change the verdict. Stopping as soon as it is true
        keeps the error rates.
    """

    verdict: Verdict
    p_value: float
    reason: str
    warnings: list[str]
    alpha: float
    seed: int
    factors: list[str]
    responses: dict[str, ResponseValidation]
    next_sites: pd.DataFrame
    next_runs: pd.DataFrame = field(default_factory=pd.DataFrame)
    settled: bool = True

    def to_dict(self) -> dict[str, Any]:
        """The same fields, as plain JSON values."""
        result: dict[str, Any] = plain(self)
        return result

    def summary(self) -> str:
        """A few lines in plain words. The warnings are not among them."""
        lines = [f"Verdict: {self.verdict}. {self.reason}"]
        for name, detail in self.responses.items():
            if len(self.responses) > 1:
                lines.append(f"{name}: {detail.verdict}. {detail.reason}")
            region = detail.worst_region
            if region and region.drivers:
                lines.append(f"  The difference varies most with {', '.join(region.drivers)}.")
            if detail.history:
                lines.append(f"  {detail.history.scope()}; {_some_metrics(detail.metrics)}.")
                continue
            count = len(detail.observations.observed)
            lines.append(
                f"  {count} observation{'s' * (count != 1)}; mean difference {detail.bias:+.3g}; "
                f"area metric {detail.area_metric:.3g}; p = {detail.p_value:.3g} ({detail.method})."
            )
            if shown := _some_metrics(detail.metrics):
                lines.append(f"  {shown}.")
            if detail.narrowest_fault:
                lines.append(f"  {detail.narrowest_fault.description}")
            tests = {"ranks": detail.rank_ks, "raw": detail.raw_ks, "augmented": detail.augmented_ks}
            shown = ", ".join(f"{label} p = {test.p_value:.3g}" for label, test in tests.items() if test)
            lines.append(f"  K-S tests, for reference: {shown}.")
        if len(self.next_runs) and self.factors:
            lines.append("Run the simulator next at:")
            lines += [f"  {describe_site(site)}" for site in self.next_runs.to_dict("records")[:_MOST_LISTED]]
            if len(self.next_runs) > _MOST_LISTED:
                lines.append(f"  and at {len(self.next_runs) - _MOST_LISTED} more of the observed sites")
        if len(self.next_sites) and self.factors:
            lines.append("Measure next at:")
            counts = self.next_sites.groupby(self.factors, sort=False).size().reset_index(name="\0")
            for *values, count in counts.itertuples(index=False):
                site = describe_site(dict(zip(self.factors, values, strict=True)))
                lines.append(f"  {site}" + (f" ({count} times)" if count > 1 else ""))
        elif len(self.next_sites):
            lines.append(f"Take {len(self.next_sites)} more measurements next.")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return summary_html("\n".join([self.summary(), *self.warnings]))


def _some_metrics(metrics: dict[str, float | None]) -> str:
    shown = {name: metrics.get(name) for name in ("rmse", "max_error", "nse", "bias_factor")}
    return "; ".join(
        f"{METRICS[name].label} {METRICS[name].format(value)}"
        for name, value in shown.items()
        if value is not None
    )

"""A field's own rule for accepting a model, such as `nse >= 0.5`: reading it, and judging by it."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dfk_core.errors import InputError, suggest
from dfk_core.validation.metric_intervals import error_blocks, metric_interval
from dfk_core.validation.metrics import METRICS, complete_pairs, compute_metrics
from dfk_core.words import listed

Criteria = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None

# ASHRAE Guideline 14's limits for a building's energy model, as secondary sources give them.
STANDARDS = {
    "ashrae14_monthly": ("nmbe <= 5%", "cv_rmse <= 15%"),
    "ashrae14_hourly": ("nmbe <= 10%", "cv_rmse <= 30%"),
}
_COMPARISON = re.compile(r"(<=|>=|<|>)")
_SIZE_OF = re.compile(r"abs\((.*)\)|\|(.*)\|", re.IGNORECASE)
_MIRRORED = {"<=": ">=", ">=": "<=", "<": ">", ">": "<"}
_FORMS = "Write it as in 'nse >= 0.5', 'peak_error <= 10%' or '0.9 <= bias_factor <= 1.1'."


@dataclass(frozen=True)
class Criterion:
    """Limits on one metric. `text` is how it is shown, and `strict` lists the limits that are excluded."""

    text: str
    metric: str
    low: float = -math.inf
    high: float = math.inf
    strict: tuple[float, ...] = ()

    def holds(self, value: float) -> bool:
        # 110 against 100 is 10% high, though 1.1 - 1 exceeds 0.1 in binary.
        for limit in (self.low, self.high):
            if math.isclose(value, limit, rel_tol=1e-12):
                return limit not in self.strict
        return self.low < value < self.high


@dataclass(frozen=True)
class CriterionResult:
    """How a model fared by one criterion.

    Attributes
    ----------
    criterion, metric : str
        The rule, and the name of its metric.
    value : float or None
        The metric, or None if these data leave it undefined.
    lower, upper : float or None
        The metric's interval, where there is one.
    met : bool or None
        Whether the value is within the limits; None if there is no value.
    borderline : bool
        Whether the interval crosses a limit, so that other measurements could give the other answer.
    """

    criterion: str
    metric: str
    value: float | None
    lower: float | None
    upper: float | None
    met: bool | None
    borderline: bool


def parse_criteria(given: Criteria, responses: Sequence[str]) -> dict[str, list[Criterion]]:
    """Each response's criteria.

    Parameters
    ----------
    given : str, list of str, dict of those by response, or None
        Rules such as "nse >= 0.5" and "0.9 <= bias_factor <= 1.1", or the name of a standard's set of them.
        A rule applies to every response, unless it starts with one's name: "flow: nse >= 0.5". An upper
        limit alone on an error that has a sign limits its size.
    responses : list of str
        The responses' names.
    """
    if isinstance(given, Mapping):
        rules = [(str(name), rule) for name, its_own in given.items() for rule in _as_list(its_own)]
    else:
        rules = [_named(rule) for rule in _as_list(given)]
    parsed: dict[str, list[Criterion]] = {name: [] for name in responses}
    for name, rule in rules:
        if name and name not in parsed:
            raise InputError(f"A criterion names '{name}', which is not a response. {suggest(name, parsed)}")
        standard = next((texts for key, texts in STANDARDS.items() if _key(key) == _key(rule)), (rule,))
        for response in [name] if name else responses:
            parsed[response] += [_criterion(text) for text in standard]
    return {name: list(dict.fromkeys(criteria)) for name, criteria in parsed.items()}


def judge_criteria(
    criteria: Sequence[Criterion],
    observed: ArrayLike,
    simulated: ArrayLike,
    *,
    ordered: bool = False,
    groups: ArrayLike | None = None,
    noise_sd: ArrayLike | None = None,
    alpha: float = 0.05,
    values: Mapping[str, float | None] | None = None,
) -> list[CriterionResult]:
    """Judge paired values by each criterion.

    Parameters
    ----------
    criteria : list of Criterion
        One response's, from `parse_criteria`.
    observed, simulated : array_like of shape (n,)
        The measurements, and the model's value at each.
    ordered : bool
        Whether the pairs are in the order of a curve's index, so that neighbours may share their errors.
    groups : array_like of shape (n,), optional
        Labels that are equal for pairs that share an error, such as those of one specimen or experiment.
    noise_sd : float or array_like of shape (n,), optional
        The stated sd of a measurement, in the response's units.
    alpha : float
        One minus the intervals' confidence.
    values : dict, optional
        Metrics that are already known. The tube can only be given here.
    """
    known = dict(values or {})
    if any(criterion.metric not in known for criterion in criteria):
        known = compute_metrics(observed, simulated, curve=True, noise_sd=noise_sd) | known
    observed, simulated, kept = complete_pairs(observed, simulated)
    sd = None if noise_sd is None else np.broadcast_to(np.asarray(noise_sd, dtype=float), kept.shape)[kept]
    labels = None if groups is None else np.asarray(groups)[kept]
    results = []
    for criterion in criteria:
        if criterion.metric not in known:
            raise InputError(
                f"The criterion '{criterion.text}' needs a curve: give an index and a tolerance."
            )
        value = known[criterion.metric]
        if value is None:
            results.append(CriterionResult(criterion.text, criterion.metric, None, None, None, None, False))
            continue
        blocks = error_blocks(observed - simulated, labels, ordered)
        interval = metric_interval(criterion.metric, value, observed, simulated, blocks, alpha, sd)
        lower, upper = interval or (None, None)
        crosses = interval is not None and any(
            interval[0] < limit < interval[1] for limit in (criterion.low, criterion.high)
        )
        met = criterion.holds(value)
        results.append(CriterionResult(criterion.text, criterion.metric, value, lower, upper, met, crosses))
    return results


def criteria_verdict(results: Sequence[CriterionResult]) -> Literal["valid", "invalid", "inconclusive"]:
    """Invalid if any criterion fails, inconclusive if one could not be judged, and otherwise valid."""
    if any(result.met is False for result in results):
        return "invalid"
    return "valid" if all(result.met for result in results) else "inconclusive"


def criteria_reason(results: Sequence[CriterionResult]) -> str:
    """One sentence that gives the values behind `criteria_verdict`."""
    verdict = criteria_verdict(results)
    if verdict == "inconclusive":
        undefined = [result for result in results if result.met is None]
        labels = listed(METRICS[result.metric].label for result in undefined)
        rules = listed(result.criterion for result in undefined)
        return f"These values leave the {labels} undefined, so the model cannot be judged by {rules}."
    deciding = [result for result in results if result.met == (verdict == "valid")]
    found = listed(f"{result.criterion} ({_stated(result)})" for result in deciding)
    return f"The model {'meets' if verdict == 'valid' else 'fails'} {found}."


def criteria_warnings(results: Sequence[CriterionResult]) -> list[str]:
    """A sentence for each criterion whose outcome other measurements could reverse."""
    warnings = []
    for result in results:
        metric = METRICS[result.metric]
        opening = f"The criterion {result.criterion} is {'met' if result.met else 'not met'}"
        if result.lower is None or result.upper is None:
            if result.value is not None and metric.function is not None:
                warnings.append(f"{opening}, but the measurements are too few to say how certain that is.")
        elif result.borderline:
            warnings.append(
                f"{opening}, but the interval of the {metric.label}, {metric.format(result.lower)} to "
                f"{metric.format(result.upper)}, crosses the limit. Other measurements could reverse that."
            )
    return warnings


def _stated(result: CriterionResult) -> str:
    """The value, with enough digits that 0.4996 is not shown as 0.5 beside a limit of 0.5."""
    metric = METRICS[result.metric]
    value = result.value or 0.0
    criterion = _criterion(result.criterion)
    digits = next((n for n in range(3, 10) if criterion.holds(float(f"{value:.{n}g}")) == result.met), 10)
    return f"the {metric.label} is {metric.format(value, digits)}"


def _as_list(given: object) -> list[str]:
    rules = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    for rule in rules:
        if not isinstance(rule, str):
            raise InputError(f"The criterion {rule!r} is not text. {_FORMS}")
    return [str(rule) for rule in rules]


def _named(rule: str) -> tuple[str, str]:
    name, _, rest = rule.rpartition(":")
    return name.strip(), rest


def _key(name: str) -> str:
    """CV(RMSE), cv-rmse and cv_rmse are one name."""
    return re.sub(r"[\s_()-]", "", name).casefold()


def _criterion(rule: str) -> Criterion:
    typed = rule.replace("\u2264", "<=").replace("\u2265", ">=").replace("\u2212", "-")
    parts = [part.strip() for part in _COMPARISON.split(typed)]
    if len(parts) == 3 and re.match(r"[-+.\d]", parts[0]):
        parts = [parts[2], _MIRRORED[parts[1]], parts[0]]
    if len(parts) == 3:
        subject = parts[0]
        bounds = [(parts[1], parts[2])]
    elif len(parts) == 5 and parts[1][0] == parts[3][0]:
        subject = parts[2]
        bounds = [(_MIRRORED[parts[1]], parts[0]), (parts[3], parts[4])]
    else:
        raise InputError(f"Cannot read the criterion '{rule}'. {_FORMS} Or name {listed(STANDARDS, 'or')}.")
    size_of = _SIZE_OF.fullmatch(subject)
    name = _metric_name(size_of[1] or size_of[2] or "" if size_of else subject, rule)
    limits = [(sign, _limit(text, name, rule)) for sign, text in bounds]
    low = next((limit for sign, limit in limits if sign[0] == ">"), -math.inf)
    high = next((limit for sign, limit in limits if sign[0] == "<"), math.inf)
    strict = [limit for sign, limit in limits if "=" not in sign]
    metric = METRICS[name]
    if metric.signed and metric.best == 0 and low == -math.inf and high > 0:
        low = -high
        strict += [-limit for limit in strict]
    elif size_of:
        raise InputError(f"The criterion '{rule}' takes a size where that has no meaning. {_FORMS}")
    if low >= high:
        raise InputError(f"No value can meet the criterion '{rule}'. Check its limits.")
    if not metric.signed and not low <= metric.best <= high:
        raise InputError(
            f"A perfect model would fail the criterion '{rule}', since its {metric.label} is "
            f"{metric.format(metric.best)}. Check the direction of the comparison, and the limit."
        )
    return Criterion(" ".join(parts), name, low, high, tuple(strict))


def _metric_name(typed: str, rule: str) -> str:
    for name in METRICS:
        if _key(name) == _key(typed):
            return name
    raise InputError(f"The criterion '{rule}' names '{typed}', which is no metric. {suggest(typed, METRICS)}")


def _limit(text: str, name: str, rule: str) -> float:
    try:
        limit = float(text.removesuffix("%"))
    except ValueError:
        limit = math.nan
    if not math.isfinite(limit):
        raise InputError(f"The limit '{text}' in the criterion '{rule}' is not a number. {_FORMS}")
    metric = METRICS[name]
    if text.endswith("%"):
        if metric.scale == "response":
            raise InputError(
                f"In the criterion '{rule}', the {metric.label} is in the response's units. Give the limit "
                "in those, or limit cv_rmse, which is a percentage of the observed mean."
            )
        return limit / 100
    if metric.scale == "percent" and abs(limit) > 1:
        raise InputError(
            f"In the criterion '{rule}', {text} would mean {100 * limit:g}%. Write it with a percent sign."
        )
    return limit

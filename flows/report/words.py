"""The verdicts in words for a reader who is no statistician."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from dfk_core.words import amount, counted, listed, numbers_apart
from flows.report.axes import Scales, is_categorical
from flows.report.page import Finding, Result

MOST_RESPONSES = 6
_WORST_FIRST = ("invalid", "changed", "inconclusive", "not-rejected", "valid", "unchanged", None)


def verdict_finding(validation: Result) -> Finding:
    """The box at the top of a report. It claims only what the rule that gave the verdict supports."""
    verdict = validation["verdict"]
    deciding = [detail for detail in validation["responses"].values() if detail["verdict"] == verdict]
    if verdict == "valid":
        return _valid(validation, deciding)
    if verdict == "invalid":
        return _invalid(validation, deciding)
    if verdict == "inconclusive":
        return _inconclusive(validation, deciding)
    return Finding(
        "Not rejected",
        "fair",
        "No disagreement was found, which is no proof.",
        validation["reason"],
        "No tolerance was set, so the only question was whether the measurements contradict the model. "
        "Few or noisy measurements seldom do.",
        "Decide how large a gap would matter, and validate again with that as the tolerance.",
    )


def _valid(validation: Result, details: list[Result]) -> Finding:
    tolerated = [detail["tolerance"] is not None for detail in details]
    meaning = []
    if any(tolerated):
        gap = "the gap between model and system" + ("" if all(tolerated) else ", where it has a tolerance,")
        confidence = percent(1 - validation["alpha"])
        meaning.append(f"Allowing for noise, {gap} is within the tolerance, with {confidence} confidence.")
    if any(detail.get("criteria") for detail in details):
        meaning.append("Every criterion is met by the value of its metric, with no allowance for chance.")
    meaning.append("This holds over the conditions that were measured, and says nothing of any others.")
    return Finding(
        "Valid",
        "good",
        "The model agrees with the real system, within the tolerance."
        if all(tolerated)
        else "The model meets the criteria that were set for it.",
        validation["reason"],
        " ".join(meaning),
        "Use the model within those conditions. Validate it again when it or the system changes.",
    )


def _invalid(validation: Result, details: list[Result]) -> Finding:
    tested = [detail for detail in details if not _fails_a_criterion(detail)]
    risk = f"The test is set to give a right model this verdict in {percent(validation['alpha'])} of trials."
    if not tested:
        meaning = "A criterion is judged by the value of its metric, with no allowance for chance."
    elif all(detail["tolerance"] is not None for detail in tested):
        meaning = (
            "The gap is larger than the tolerance, even allowing for noise, with "
            f"{percent(1 - validation['alpha'])} confidence."
        )
    else:
        meaning = f"{risk} No tolerance was set, so this does not say whether the gap matters."
    return Finding(
        "Invalid",
        "bad",
        "The model does not agree with the real system."
        if tested
        else "The model fails a criterion that was set for it.",
        validation["reason"],
        meaning,
        "Do not rely on it where it differs. Check the data, mend the model, and validate again.",
    )


def _fails_a_criterion(detail: Result) -> bool:
    return any(criterion["met"] is False for criterion in detail.get("criteria", ()))


def _inconclusive(validation: Result, details: list[Result]) -> Finding:
    runs = len(validation.get("next_runs", ()))
    measurements = len(validation["next_sites"])
    steps = [f"make the {counted(runs, 'simulator run')}"] * bool(runs)
    steps += [f"take the {counted(measurements, 'measurement')}"] * bool(measurements)
    action = "Settle the doubt that is named above, and validate again."
    if steps:
        action = f"{capitalised(listed(steps))} listed near the end, and validate again."
    meaning = "This is neither a pass nor a failure."
    if all(detail["tolerance"] is not None for detail in details):
        meaning = f"The gap could be inside the tolerance or outside it. {meaning}"
    lacking = "runs" if runs and not measurements else "measurements"
    headline = f"The {lacking} cannot yet decide."
    return Finding("Inconclusive", "doubtful", headline, validation["reason"], meaning, action)


def capitalised(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def worst_first(responses: Mapping[str, Result]) -> list[str]:
    """The responses to draw."""
    return sorted(responses, key=lambda name: _WORST_FIRST.index(responses[name].get("verdict")))[
        :MOST_RESPONSES
    ]


def undrawn(responses: Mapping[str, Result]) -> list[str]:
    if len(responses) <= MOST_RESPONSES:
        return []
    return [
        f"Figures are drawn for {MOST_RESPONSES} of the {len(responses)} responses, worst verdicts first."
    ]


def region_sentence(name: str, region: Result, what: str, scales: Scales) -> str:
    """Such as "The gap in y is largest where x is 2 to 3: +0.5 mm on average, ..."."""
    size, peak = (scales.amount(name, signed(region[key])) for key in ("size", "peak"))
    sentence = f"The {what} in {name} averages {size} {region['description']}"
    sentence += "." if peak == size else f", and reaches {peak}."
    if len(region["at"]) > 1 and region["drivers"]:
        drivers = listed(f"{factor} ({percent(share, 2)})" for factor, share in region["drivers"].items())
        sentence += f" Its variation is explained by {drivers}."
    return sentence


def tolerance_text(name: str, tolerance: float | str | None, scales: Scales) -> str:
    if tolerance is None:
        return "none"
    return f"±{tolerance}" if isinstance(tolerance, str) else scales.amount(name, f"±{tolerance:,.10g}")


def span(values: Sequence[Any]) -> str:
    """The values that a factor took: "from 2 to 8", or "cast or milled"."""
    if is_categorical(values) or None in values:
        levels = sorted({str(value) for value in values})
        return listed(levels, "or") if len(levels) <= 6 else f"at {len(levels)} levels"
    low, high = numbers_apart([min(values), max(values)])
    return low if low == high else f"from {low} to {high}"


def signed(value: float) -> str:
    return ("+" if value > 0 else "\u2212" if value < 0 else "") + amount(abs(value))


def percent(share: float, digits: int = 3) -> str:
    return f"{amount(100 * share, digits=digits)}%"


def p_value(value: float | None) -> str:
    return "" if value is None else "< 0.001" if value < 0.001 else f"{value:.3f}"


def fact(count: int, noun: str, rest: str = "") -> tuple[str, str]:
    figure, _, nouns = counted(count, noun).partition(" ")
    return figure, nouns + rest


def subject(responses: Sequence[str]) -> str:
    """A title for a report on tables, which have no campaign to name them."""
    return f"The model of {listed(responses) if len(responses) <= 3 else f'{len(responses)} responses'}"


def day(stamp: str | None = None) -> str:
    moment = datetime.fromisoformat(stamp).astimezone(UTC) if stamp else datetime.now(UTC)
    return f"{moment.day} {moment:%B %Y, %H:%M} UTC"

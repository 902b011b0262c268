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
    verdict, reason = validation["verdict"], validation["reason"]
    details = validation["responses"].values()
    risk = percent(validation["alpha"])
    if verdict == "valid":
        return Finding(
            "Valid",
            "good",
            "The model agrees with the real system, within the tolerance.",
            reason,
            f"Allowing for noise, the gap between model and system is within the tolerance, with "
            f"{percent(1 - validation['alpha'])} confidence. This holds over the conditions that were "
            "measured, and says nothing of any others.",
            "Use the model within those conditions. Validate it again when it or the system changes.",
        )
    if verdict == "invalid":
        beyond = all(detail["tolerance"] is not None for detail in details if detail["verdict"] == verdict)
        return Finding(
            "Invalid",
            "bad",
            "The model does not agree with the real system.",
            reason,
            ("The gap is larger than the tolerance, even allowing for noise. " if beyond else "")
            + f"A right model would get this verdict in at most {risk} of trials."
            + ("" if beyond else " No tolerance was set, so this does not say whether the gap matters."),
            "Do not rely on it where it differs. Check the data, mend the model, and validate again.",
        )
    if verdict == "inconclusive":
        count = len(validation["next_sites"])
        return Finding(
            "Inconclusive",
            "doubtful",
            "The measurements cannot yet decide.",
            reason,
            "The gap between model and system could be inside the tolerance or outside it. "
            "This is neither a pass nor a failure.",
            f"Take the {counted(count, 'measurement')} listed near the end, and validate again."
            if count
            else "Take more measurements, and validate again.",
        )
    return Finding(
        "Not rejected",
        "fair",
        "No disagreement was found, which is no proof.",
        reason,
        "No tolerance was set, so the only question was whether the measurements contradict the model. "
        "Few or noisy measurements seldom do.",
        "Decide how large a gap would matter, and validate again with that as the tolerance.",
    )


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

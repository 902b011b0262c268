"""What an emulator of curves chose, in words."""

from collections.abc import Mapping
from typing import Any

from dfk_core.curves.curve import stamp_text

_TIMINGS = {
    "stretch": "stretched along the index",
    "shift and stretch": "shifted and stretched along the index",
    "end": "stretched to end together",
}


def describe_curve_fit(summary: Mapping[str, Any]) -> str:
    """From `CurveKriging.summary()`."""
    start, end = map(stamp_text, summary["span"])
    leading = summary["alignments"][0]
    steps = [_TIMINGS[leading["timing"]]] if leading["timing"] in _TIMINGS else []
    steps += ["scaled to one size"] if leading["sized"] else []
    sentences = [f"The curves run from {start} to {end}{', but some end earlier' * summary['ends_vary']}."]
    if steps:
        sentences.append(f"They are best predicted when {', and '.join(steps)}.")
    if summary["noise_sd"]:
        sentences.append(f"Replicates differ by noise with an sd of {summary['noise_sd']:.3g}.")
    return " ".join(sentences)

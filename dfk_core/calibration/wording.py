"""A calibration's summary, from its JSON form. It loads nothing heavy, so a stored result prints at once."""

import math
from typing import Any

from dfk_core.words import counted, number


def summary_lines(calibration: dict[str, Any]) -> list[str]:
    assumed = "with a discrepancy term" if calibration["discrepancy"] else "assuming no discrepancy"
    lines = [f"Calibrated in {counted(calibration['runs'], 'run')}, {assumed}:"]
    lines += [f"  {name} = {describe_parameter(p)}" for name, p in calibration["parameters"].items()]
    return [*lines, *calibration["findings"], f"{calibration['holdout']['description']}."]


def describe_parameter(parameter: dict[str, Any]) -> str:
    if parameter["probabilities"]:
        return f"{parameter['estimate']} (probability {max(parameter['probabilities'].values()):.0%})"
    estimate, lower, upper = rounded(parameter)
    return f"{estimate} {parameter['unit']}".rstrip() + f" (95% interval {lower} to {upper})"


def rounded(parameter: dict[str, Any]) -> list[str]:
    """The estimate and its limits, with the digits that the interval's width supports."""
    values = [parameter[key] for key in ("estimate", "lower", "upper")]
    width, size = values[2] - values[1], max(map(abs, values))
    digits = max(3, 2 + math.ceil(math.log10(size / width))) if width > 0 else 6
    return [number(value, min(digits, 12)) for value in values]

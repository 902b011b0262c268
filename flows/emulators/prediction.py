"""An emulator's answers, as a table, in words and as JSON."""

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dfk_core.notebook import summary_html
from dfk_core.plain import plain
from dfk_core.words import amount, describe_site, number


@dataclass(frozen=True, eq=False)
class Prediction:
    """What `predict` returns.

    Attributes
    ----------
    table : DataFrame
        The points, with columns added for each response. A row with a gap in a factor has NaN in them.
    factors, responses : list of str
        The emulators' factors and responses.
    points : int
        How many rows were predicted.
    at_mid_range : bool
        Whether no points were given, so that the one row stands at mid-range.
    break_even : str or None
        The factor whose break-even value was sought.
    target : float
        The response that breaks even.
    warnings : list of str
        The warnings that were given.
    """

    table: pd.DataFrame = field(repr=False)
    factors: list[str]
    responses: list[str]
    points: int
    at_mid_range: bool
    break_even: str | None
    target: float
    warnings: list[str] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `dfk predict --json` prints."""
        result = {"responses": self.responses, "points": self.points, "warnings": self.warnings}
        if self.at_mid_range:
            result["prediction"] = plain(self.table)[0]
        return result

    def summary(self) -> str:
        """What `dfk predict` prints."""
        if not self.at_mid_range:
            return f"Predicted {', '.join(self.responses)} at {self.points:,} points."
        (row,) = self.table.to_dict("records")
        lines = [f"At {describe_site({name: row[name] for name in self.factors}, 6)}:"]
        for name in self.responses:
            mean, lower, upper = (figure(row[f"{name}_{part}"]) for part in ("mean", "lower", "upper"))
            change = ""
            if f"{name}_change" in row:
                change = f", a change of {row[f'{name}_change']:+,.6g} from mid-range"
            lines.append(f"  {name} = {mean} (95% interval {lower} to {upper}){change}.")
            if self.break_even:
                lines.append(f"  {name} {self._break_even(row, f'{name}_break_even_{self.break_even}')}.")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return summary_html("\n".join([self.summary(), *self.warnings]), self.table)

    def _break_even(self, row: dict[str, Any], column: str) -> str:
        if not math.isfinite(row[column]):
            return f"has no break-even within the range of {self.break_even}"
        sd = amount(row[f"{column}_sd"], digits=2)
        return f"reaches {figure(self.target)} at {self.break_even} = {figure(row[column])} (sd {sd})"


def figure(value: float) -> str:
    return number(value, 6, grouped=True)

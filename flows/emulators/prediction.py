"""An emulator's answers, as a table, in words and as JSON."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dfk_core.curves.curve import stamp_text
from dfk_core.notebook import summary_html
from dfk_core.plain import plain
from dfk_core.words import aligned, amount, describe_site, number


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
    index : str or None
        The index's name, if a response is a curve.
    """

    table: pd.DataFrame = field(repr=False)
    factors: list[str]
    responses: list[str]
    points: int
    at_mid_range: bool
    break_even: str | None
    target: float
    warnings: list[str] = field(repr=False)
    index: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """What `dfk predict --json` prints."""
        result = {"responses": self.responses, "points": self.points, "warnings": self.warnings}
        if self.at_mid_range:
            rows = plain(self.table)
            result |= {"prediction": rows[0]} if len(rows) == 1 else {"curve": rows}
        return result

    def summary(self) -> str:
        """What `dfk predict` prints."""
        if not self.at_mid_range:
            return f"Predicted {', '.join(self.responses)} at {self.points:,} points."
        (row,) = self.table[:1].to_dict("records")
        site = describe_site({name: row[name] for name in self.factors}, 6)
        if self.index and len(self.table) > 1:
            return "\n".join([*[f"At {site}:"] * bool(site), *self._curve_lines(self.index)])
        if self.index:
            site += f"{', ' * bool(site)}{self.index} = {stamp_text(self.table[self.index].to_numpy()[0])}"
        lines = [f"At {site}:"] * bool(site)
        for name in self._predicted():
            if math.isnan(row[f"{name}_mean"]):
                lines.append(f"  {name} has no prediction there.")
                continue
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

    def _predicted(self) -> list[str]:
        """Each response, and after it the corrected response if the model has a discrepancy."""
        names = [label for name in self.responses for label in (name, f"{name}_corrected")]
        return [name for name in dict.fromkeys(names) if f"{name}_mean" in self.table]

    def _curve_lines(self, index: str) -> list[str]:
        shown = self.table.iloc[np.unique(np.linspace(0, len(self.table) - 1, 11).round().astype(int))]
        header = [index]
        columns = [[stamp_text(stamp) for stamp in shown[index].to_numpy()]]
        for name in self._predicted():
            header += [name, "95% interval"]
            limits = zip(shown[f"{name}_lower"], shown[f"{name}_upper"], strict=True)
            columns.append([figure(mean) for mean in shown[f"{name}_mean"]])
            columns.append([f"{figure(lower)} to {figure(upper)}" for lower, upper in limits])
        lines = aligned([header, *zip(*columns, strict=True)])
        if len(shown) < len(self.table):
            lines.append(f"These are {len(shown)} of {len(self.table):,} rows. --out writes them all.")
        return [f"  {line}" for line in lines]

    def _break_even(self, row: dict[str, Any], column: str) -> str:
        if not math.isfinite(row[column]):
            return f"has no break-even within the range of {self.break_even}"
        sd = amount(row[f"{column}_sd"], digits=2)
        return f"reaches {figure(self.target)} at {self.break_even} = {figure(row[column])} (sd {sd})"


def figure(value: float) -> str:
    return number(value, 6, grouped=True)

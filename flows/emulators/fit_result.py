"""A fitted emulator with its figures, in words and as JSON."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfk_core.curves.curve import stamp_text
from dfk_core.curves.wording import describe_curve_fit
from dfk_core.kriging import Emulator
from dfk_core.kriging.effects import Effect
from dfk_core.notebook import summary_html
from dfk_core.plain import plain
from dfk_core.words import aligned, amount
from flows.emulators.predict import predict
from flows.emulators.prediction import Prediction

if TYPE_CHECKING:
    from flows.frames import TableLike

_EFFECTS_SHOWN = {"main": 50, "quadratic": 5, "interaction": 10, "cubic": 5}


@dataclass(frozen=True, eq=False)
class EmulatorFit:
    """What `fit_emulator` returns.

    Attributes
    ----------
    emulator : Emulator
        The fitted model, with its factors.
    cv_rmse : float
        The root mean square of the leave-one-out errors, in the response's units.
    response_sd : float
        The standard deviation of the response over the runs.
    runs : int
        How many runs were fitted.
    sensitivity : DataFrame or None
        A row for each factor, with its `first` and `total` Sobol index and their 95% limits. For a curve
        they are those of the whole curve, without limits.
    sensitivity_along : DataFrame or None
        For a curve, the same along its index: the columns `NAME_first` and `NAME_total` for each factor.
    effects : list of Effect, or None
        The ranked effects.
    warnings : list of str
        The warnings that were given.
    """

    emulator: Emulator = field(repr=False)
    cv_rmse: float
    response_sd: float
    runs: int
    sensitivity: pd.DataFrame | None = field(default=None, repr=False)
    effects: list[Effect] | None = field(default=None, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
    sensitivity_along: pd.DataFrame | None = field(default=None, repr=False)

    def predict(self, points: "TableLike | None" = None, **options: Any) -> Prediction:
        """The same as `flows.predict(self.emulator, points, **options)`."""
        return predict(self.emulator, points, **options)

    def save(self, path: str | Path) -> None:
        """Write the model file that `dfk predict` and `Emulator.load` read."""
        self.emulator.save(path)

    def to_dict(self) -> dict[str, Any]:
        """What `dfk fit --json` prints."""
        emulator = self.emulator
        result = {
            "method": emulator.model.kind,
            "response": emulator.response,
            "factors": emulator.space.names,
            "cv_rmse": self.cv_rmse,
            **emulator.model.summary(),
            "warnings": self.warnings,
        }
        if self.sensitivity is not None:
            result["sensitivity"] = self.sensitivity.to_dict("index")
        if index := getattr(emulator, "index", None):
            result["index"] = index
        if self.sensitivity_along is not None:
            result["sensitivity_along"] = self.sensitivity_along
        if self.effects is not None:
            result["effects"] = self.effects
        return dict(plain(result))

    def summary(self) -> str:
        """What `dfk fit` prints."""
        lines = self._heading()
        if self.sensitivity is not None and self.sensitivity_along is not None:
            lines += _curve_sensitivity_lines(self.sensitivity, self.sensitivity_along)
        elif self.sensitivity is not None:
            lines += _sensitivity_lines(self.sensitivity, bool(self.emulator.domain.constraints))
        if self.effects is not None:
            lines += _effect_lines(self.effects)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        effects = None if self.effects is None else pd.DataFrame(map(vars, self.effects))
        return summary_html("\n".join([*self._heading(), *self.warnings]), self.sensitivity, effects)

    def _heading(self) -> list[str]:
        emulator, chosen = self.emulator, self.emulator.model.summary()
        share = ""
        if self.response_sd:
            share = f" ({amount(100 * self.cv_rmse / self.response_sd, digits=2)}% of the response's sd)"
        along = f" along {index}" if (index := getattr(emulator, "index", None)) else ""
        return [
            f"Fitted {emulator.response}{along} to {self.runs:,} runs at {chosen['points']:,} points of "
            f"{', '.join(emulator.space.names)}.",
            _choices(emulator.model.kind, chosen),
            f"Leave-one-out RMSE: {self.cv_rmse:.3g}{share}.",
        ]


def _choices(method: str, summary: dict[str, Any]) -> str:
    if method == "curve":
        return describe_curve_fit(summary)
    if method == "regression":
        return f"Stepwise quadratic regression; terms kept: {summary['terms']}, with the constant."
    if method == "dual":
        reach = f"; distance of influence {summary['distance']:.3g}" if summary["distance"] else ""
        return "Dual kriging; drift {drift}; covariance {covariance}".format(**summary) + f"{reach}."
    size = f", sd {summary['noise_sd']:.3g}" if summary["noise_sd"] else ""
    return (
        "Kernel {kernel}; trend {trend}; transform {transform}; noise {noise}".format(**summary) + f"{size}."
    )


def _sensitivity_lines(indices: pd.DataFrame, constrained: bool) -> list[str]:
    rows = [["factor", "alone", "with interactions"]]
    for name, row in indices.sort_values("total", ascending=False, kind="stable").iterrows():
        cells = [[row[kind + end] for end in ("", "_lower", "_upper")] for kind in ("first", "total")]
        rows.append([str(name), *("{:.3f} ({:.3f}-{:.3f})".format(*cell) for cell in cells)])
    lines = ["Share of the variance, with 95% intervals:", *(f"  {line}" for line in aligned(rows, 3))]
    if constrained:
        lines.append(
            "  These hold within the constraints, where a factor alone also carries what it rules out."
        )
    return lines


def _curve_sensitivity_lines(overall: pd.DataFrame, along: pd.DataFrame) -> list[str]:
    shown = along.iloc[np.unique(np.linspace(0, len(along) - 1, 5).round().astype(int))]
    stamps = [stamp_text(stamp) for stamp in shown.iloc[:, 0].to_numpy()]
    rows = [["factor", "whole curve", *stamps]]
    for name, total in overall["total"].sort_values(ascending=False, kind="stable").items():
        shares = [total, *shown[f"{name}_total"]]
        rows.append([str(name), *("-" if np.isnan(share) else f"{share:.2f}" for share in shares)])
    heading = (
        f"Share of the variance, with interactions, over the whole curve and at each {along.columns[0]}:"
    )
    return [heading, *(f"  {line}" for line in aligned(rows, 1))]


def _effect_lines(effects: list[Effect]) -> list[str]:
    rows = [["kind", "term", "standardised", "coefficient"]]
    for kind, most in _EFFECTS_SHOWN.items():
        shown = [e for e in effects if e.kind == kind and (kind == "main" or abs(e.standardised) >= 5e-4)]
        for effect in shown[:most]:
            size = amount(effect.coefficient, digits=4)
            rows.append([kind, " x ".join(effect.factors), f"{effect.standardised:+.3f}", size])
    lines = ["Effects, with factors coded from -1 to 1:", *(f"  {line}" for line in aligned(rows, left=2))]
    if hidden := len(effects) - len(rows) + 1:
        lines.append(f"  --json also lists {hidden:,} smaller ones.")
    return lines

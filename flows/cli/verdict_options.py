"""The options that `dfk validate` and `dfk calibrate` share: columns' roles, errors and the verdict."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import option

Texts = list[str] | None
_SIZE = "[NAME=]SIZE"

Tolerance = Annotated[
    Texts, option("--tolerance", _SIZE, "The largest discrepancy that does not matter: 0.5 or 2%.")
]
Criteria = Annotated[
    Texts, option("--criterion", "RULE", "A rule to meet, such as 'nse >= 0.5'. Repeat for more.")
]
Factors = Annotated[
    Texts, option("--factor", "NAME", "A factor. Repeat for more. Default: inferred from shared columns.")
]
NoFactors = Annotated[bool, typer.Option("--no-factors", help="No column is a factor.")]
Index = Annotated[
    str | None, option("--index", "NAME", "The column that curves run along. Default: a date or time.")
]
NoiseSd = Annotated[Texts, option("--noise-sd", _SIZE, "The sd of one measurement's error.")]
Group = Annotated[
    str | None, option("--group", "NAME", "A column, such as specimen, that marks rows with one error.")
]
Correlation = Annotated[
    float | None, option("--correlation", "R", "Of neighbouring errors on a curve. Default: estimated.")
]
SystematicSd = Annotated[
    Texts, option("--systematic-sd", _SIZE, "The sd of an error common to all measurements.")
]
NumericalSd = Annotated[
    Texts, option("--numerical-sd", _SIZE, "The sd of the solver's error. See dfk convergence.")
]
SettingSd = Annotated[
    Texts, option("--setting-sd", "FACTOR=SIZE", "The sd of a setting's error. Repeat for more.")
]
Deterministic = Annotated[
    bool | None,
    typer.Option("--deterministic/--noisy", help="Whether the simulator is free of noise, if known."),
]
Alpha = Annotated[float, typer.Option(help="The chance of calling a right model invalid.")]
Report = Annotated[Path | None, option("--report", "FILE", "Write an HTML report.")]

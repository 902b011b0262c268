"""What each spatial function returns."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd

from dfk_core.notebook import summary_html
from dfk_core.plain import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Details = TypeVar("Details")


class SpatialResult(Generic[Details]):
    """A spatial function's numbers, words and picture. In Jupyter it shows its summary and its picture.

    Parameters
    ----------
    details : object
        The result of `dfk_core.spatial` behind it, such as a `Kriged`. It is kept as an attribute.
    record, lines
        The content of `to_dict()`, and the lines of `summary()`.
    tabulate, draw : callable
        Make `table` and `figure()`, when they are asked for.

    Attributes
    ----------
    warnings : list of str
        The warnings that were given.
    files : list of Path
        The files that were written.
    """

    def __init__(
        self,
        details: Details,
        record: Mapping[str, Any],
        lines: Sequence[str],
        tabulate: Callable[[], pd.DataFrame],
        draw: Callable[[], "Figure"],
    ) -> None:
        self.details = details
        self.warnings: list[str] = []
        self.files: list[Path] = []
        self._record = record
        self._lines = lines
        self._tabulate = tabulate
        self._draw = draw

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table that `out="name.csv"` writes."""
        return self._tabulate().reset_index(drop=True)

    def figure(self) -> "Figure":
        """The command's picture, as a new Matplotlib figure."""
        return self._draw()

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        return dict(plain({**self._record, "files": self.files, "warnings": self.warnings}))

    def summary(self) -> str:
        """What the command prints."""
        names = [str(path) for path in self.files]
        names = names if len(names) <= 6 else [f"{names[0]} to {names[-2]}", names[-1]]
        return "\n".join([*self._lines, *[f"Wrote {', '.join(names)}."] * bool(names)])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from flows.report.style import inline_png

        return summary_html("\n".join([self.summary(), *self.warnings])) + inline_png(self.figure())

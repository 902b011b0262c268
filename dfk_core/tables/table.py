"""A table as it was read, with what the user should be told about it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from dfk_core.errors import InputError
from dfk_core.run_columns import failed_rows
from dfk_core.words import listed


@dataclass(frozen=True, eq=False)
class Table:
    """A table as `read_table` returns it.

    Attributes
    ----------
    frame : DataFrame
        The cells, indexed by the line (or row, as the index's name says) of the file. Gaps are NaN.
    notes : tuple of str
        Sentences for the user on what was skipped or guessed.
    path : Path
        The file.
    mixed : dict of str to str
        Why a column that was not asked for by kind is unfit for use: it has numbers with a stray word, or
        text in an unknown code page.
    renamed : tuple of str
        The names in `ReadOptions.columns` that the file had.
    in_utc : bool
        Whether the index's dates had a time zone.
    """

    frame: pd.DataFrame
    notes: tuple[str, ...]
    path: Path
    mixed: Mapping[str, str] = field(default_factory=dict)
    renamed: tuple[str, ...] = ()
    in_utc: bool = False

    def complete(self, columns: Iterable[str] | None = None) -> "Table":
        """Without the rows that have a gap in `columns` (by default, in any), and with a note of them.

        Parameters
        ----------
        columns : iterable of str, optional
            The columns that must have a value.

        Returns
        -------
        Table
        """
        gaps = self.frame[list(self.frame if columns is None else dict.fromkeys(columns))].isna()
        dropped = gaps.any(axis=1)
        if not dropped.any():
            return self
        names = " or ".join(f"'{name}'" for name in gaps.columns[gaps.any()])
        if dropped.all():
            raise InputError(f"{self.path}: every row lacks a value for {names}, so none can be used.")
        where = places(str(self.frame.index.name), self.frame.index[dropped].tolist())
        note = (
            f"{self.path}: left out {dropped.sum()} of {len(gaps)} rows with no value for {names} ({where})."
        )
        return replace(self, frame=self.frame[~dropped], notes=(*self.notes, note))

    def succeeded(self) -> "Table":
        """Without the rows whose `status` marks them as failed, and with a note of them."""
        failed = failed_rows(self.frame)
        if not failed.any():
            return self
        if failed.all():
            raise InputError(f"{self.path}: every row is marked as failed in the column 'status'.")
        note = f"{self.path}: left out {failed.sum()} of {len(failed)} rows, which are marked as failed."
        return replace(self, frame=self.frame[~failed], notes=(*self.notes, note))

    def ignoring(self, columns: Iterable[str]) -> "Table":
        """Without the notes on the cells of these columns, for a caller who does not use them.

        Parameters
        ----------
        columns : iterable of str
            The columns that are not used.

        Returns
        -------
        Table
        """
        marks = [mark for name in columns for mark in (f": '{name}' ", f" in column '{name}' ")]
        return replace(self, notes=tuple(n for n in self.notes if not any(mark in n for mark in marks)))

    def ignoring_gaps(self, columns: Iterable[str]) -> "Table":
        """Without the notes that count the gaps in these columns, for a caller to whom they are no fault.

        Parameters
        ----------
        columns : iterable of str
            The columns that may have gaps.

        Returns
        -------
        Table
        """
        starts = [f"'{name}' has no value in " for name in columns]
        return replace(self, notes=tuple(n for n in self.notes if not any(start in n for start in starts)))


def places(unit: str, numbers: Sequence[int], most: int = 10) -> str:
    """Such as "line 4", or "lines 4, 9 and 12"."""
    words = [*map(str, numbers[:most]), *[f"{len(numbers) - most} more"] * (len(numbers) > most)]
    return f"{unit}{'s' * (len(numbers) > 1)} {listed(words)}"


def quoted(cell: str) -> str:
    """A cell for a message: on one line, and not too long."""
    return repr(cell if len(cell) <= 60 else f"{cell[:57]}...")

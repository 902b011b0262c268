"""Matching the column names that a caller wants with those that a file has."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from dfk_core.errors import InputError, suggest
from dfk_core.words import column_key


@dataclass(frozen=True)
class Wanted:
    """The arguments of `read_table` that say which columns to read, and as what."""

    columns: tuple[str, ...] | None
    numeric: tuple[str, ...]
    text: tuple[str, ...]
    optional: tuple[str, ...]
    present: tuple[str, ...] = ()
    censored: tuple[str, ...] = ()
    index: tuple[str, ...] = ()
    renames: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def names(self) -> list[str]:
        named = [*(self.columns or ()), *self.present, *self.index, *self.numeric, *self.text, *self.optional]
        return list(dict.fromkeys(named))

    @cached_property
    def required(self) -> list[str]:
        return [name for name in self.names if name not in self.optional]

    @cached_property
    def _keys(self) -> set[str]:
        keys = {column_key(name) for name in self.names}
        return keys | {column_key(old) for old, new in self.renames.items() if column_key(new) in keys}

    def renamed(self, header: Sequence[str]) -> dict[int, str]:
        """For each position in `header` that is to be renamed, its key in `renames`."""
        alike = {column_key(old): old for old in self.renames if old not in header}
        olds = [cell if cell in self.renames else alike.get(column_key(cell)) for cell in header]
        return {place: old for place, old in enumerate(olds) if old is not None}

    def hits(self, cells: Iterable[str]) -> int:
        """How many of the wanted names stand among these cells."""
        return len(self._keys.intersection(map(column_key, cells))) if self._keys else 0

    def locate(self, header: Sequence[str], where: str) -> dict[str, int]:
        """The position in `header` of each column to read, under the name to return it by."""
        new_names = {place: self.renames[old].strip() for place, old in self.renamed(header).items()}
        header = [new_names.get(place, cell) for place, cell in enumerate(header)]
        keys = [column_key(name) for name in header]
        found: dict[str, int] = {}
        for name in self.names:
            # An exact match comes first, so that T and t can be two columns.
            key = column_key(name)
            places = [i for i, cell in enumerate(header) if cell == name] or [
                i for i, cell in enumerate(header) if keys[i] == key and cell not in self.names
            ]
            if len(places) > 1:
                raise _repeated(where, name, places)
            if places and places[0] not in found.values():
                found[name] = places[0]
            elif name in self.required:
                raise InputError(
                    f"{where}: there is no column '{name}'. {suggest(name, filter(None, header))} If it has "
                    f"another name there, give --column 'OLD={name}' (in a campaign file, read: "
                    f"{{columns: {{OLD: {name}}}}})."
                )
        if self.columns is not None:
            return found
        renamed = {place: name for name, place in found.items()}
        everything: dict[str, int] = {}
        for place, cell in enumerate(header):
            name = renamed.get(place, cell)
            if name in everything:
                raise _repeated(where, name, [everything[name], place])
            if name:
                everything[name] = place
        return everything


def _repeated(where: str, name: str, places: Sequence[int]) -> InputError:
    return InputError(
        f"{where}: columns {places[0] + 1} and {places[1] + 1} are both named '{name}'. Rename or remove one."
    )

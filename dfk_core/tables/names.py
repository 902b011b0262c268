"""Matching the column names that a caller wants with those that a file has."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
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

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*(self.columns or ()), *self.numeric, *self.text, *self.optional]))

    @cached_property
    def required(self) -> list[str]:
        return [name for name in self.names if name not in self.optional]

    @cached_property
    def _keys(self) -> set[str]:
        return {column_key(name) for name in self.names}

    def hits(self, cells: Iterable[str]) -> int:
        """How many of the wanted names stand among these cells."""
        return len(self._keys.intersection(map(column_key, cells))) if self._keys else 0

    def locate(self, header: Sequence[str], where: str) -> dict[str, int]:
        """The position in `header` of each column to read, under the name to return it by."""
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
                    f"{where}: there is no column '{name}'. {suggest(name, filter(None, header))}"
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

"""Tecplot's ASCII files: a list of variables, then zones of points."""

import math
import re
from dataclasses import dataclass, field

from dfk_core.errors import InputError
from dfk_core.tables.cells import is_label
from dfk_core.tables.layout import SAMPLE_ROWS, CellGrid
from dfk_core.tables.options import WHITESPACE

_VARIABLES = re.compile(r"\s*variables\s*=(.*)", re.IGNORECASE)
_ZONE = re.compile(r"\s*zone\b", re.IGNORECASE)
_ANNOTATION = re.compile(r"\s*(text|geometry|customlabels|\w*auxdata|title|filetype)\b", re.IGNORECASE)
_NAME = re.compile(r"\"([^\"]*)\"|'([^']*)'|([^\s,]+)")
_SETTING = re.compile(r"(\w+)\s*=\s*(?:\"([^\"]*)\"|'([^']*)'|(\([^)]*\)|[^\s,]+))")
_REPEAT = re.compile(r"(\d{1,4})\*(.+)")


@dataclass
class _Zone:
    line: int
    settings: dict[str, str] = field(default_factory=dict)
    values: list[tuple[int, list[str]]] = field(default_factory=list)
    """Each line's number, and the values on it."""


def tecplot_grid(lines: list[str], source: str) -> CellGrid | None:
    """The points of all zones under the variables' names, or None if this is not a Tecplot file.

    Where there are several zones, a last column, `zone`, holds each row's zone by its title.
    """
    start = next((i for i, line in enumerate(lines[:SAMPLE_ROWS]) if _VARIABLES.match(line)), None)
    if start is None or not all(_is_preamble(line) for line in lines[:start]):
        return None
    listing = lines[start].partition("=")[2]
    end = start + 1
    while end < len(lines) and _continues_names(lines[end]):
        listing += " " + lines[end]
        end += 1
    names = ["".join(groups).strip() for groups in _NAME.findall(listing)]
    if not names:
        return None
    zones = _zones(lines, end)
    labelled = len(zones) > 1 and "zone" not in map(str.lower, names)
    grid = CellGrid(source, [names + ["zone"] * labelled], [start + 1], delimiter=WHITESPACE)
    for number, zone in enumerate(zones, 1):
        label = [zone.settings.get("t", "").strip() or f"zone {number}"] * labelled
        for line, row in _points(zone, len(names), source):
            grid.rows.append(row + label)
            grid.lines.append(line)
    return grid


def _is_preamble(line: str) -> bool:
    return not line.strip() or line.lstrip().startswith("#") or bool(_ANNOTATION.match(line))


def _continues_names(line: str) -> bool:
    words = line.replace(",", " ").split()
    return bool(words) and is_label(words[0]) and not (_ZONE.match(line) or _is_preamble(line) or "*" in line)


def _zones(lines: list[str], first: int) -> list[_Zone]:
    zones = [_Zone(first + 1)]
    for number, line in enumerate(lines[first:], first + 1):
        if _is_preamble(line):
            continue
        if _ZONE.match(line):
            zones.append(_Zone(number))
        if _ZONE.match(line) or "=" in line:
            for key, *value in _SETTING.findall(line):
                zones[-1].settings[key.lower()] = "".join(value)
            continue
        values: list[str] = []
        for word in line.partition("#")[0].replace(",", " ").split():
            repeat = _REPEAT.fullmatch(word)
            values += [repeat[2]] * int(repeat[1]) if repeat else [word]
        zones[-1].values.append((number, values))
    return [zone for zone in zones if zone.values]


def _points(zone: _Zone, width: int, source: str) -> list[tuple[int, list[str]]]:
    """Each point's line and values. A point may run over several lines, and a line may hold several."""
    packing = zone.settings.get("datapacking", zone.settings.get("f", "point"))
    if "block" in packing.lower() or "varsharelist" in zone.settings:
        raise InputError(
            f"{source}, line {zone.line}: this Tecplot zone is in block format or shares variables, which "
            "cannot be read. Write it in point format, without sharing."
        )
    declared = _declared_points(zone.settings)
    lines = [number for number, values in zone.values for _ in values]
    cells = [value for _, values in zone.values for value in values]
    if declared is not None and {"e", "elements"} & set(zone.settings):
        cells = cells[: declared * width]  # The elements' corners follow the points.
    if declared is None:
        _check_lines(zone, width, source)
    if len(cells) % width or declared not in (None, len(cells) // width):
        points = "whole points" if declared is None else f"the {declared:,} points that it declares"
        raise InputError(
            f"{source}, line {zone.line}: this zone has {len(cells):,} values of {width} variables, which do "
            f"not make {points}. Is the file cut short?"
        )
    return [(lines[i], cells[i : i + width]) for i in range(0, len(cells), width)]


def _declared_points(settings: dict[str, str]) -> int | None:
    sizes = [settings[key] for key in ("i", "j", "k", "n", "nodes") if settings.get(key, "").isdecimal()]
    return math.prod(map(int, sizes)) if sizes else None


def _check_lines(zone: _Zone, width: int, source: str) -> None:
    """Where most lines hold one point, a missing value would shift all that follow into other columns."""
    odd = [(number, len(values)) for number, values in zone.values if len(values) % width]
    if odd and 2 * len(odd) <= len(zone.values):
        raise InputError(
            f"{source}, line {odd[0][0]}: {odd[0][1]} values for {width} variables. Write NA for a gap."
        )

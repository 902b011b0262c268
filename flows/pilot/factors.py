"""The factors of a plan, from a campaign, from their levels, or from counts of levels alone."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dfk_core.design.space import MAX_FACTORS, Factor, FactorSpace
from dfk_core.errors import InputError
from dfk_core.tables.cells import is_number
from flows.config.paths import CampaignSource

Counts = int | list[int] | None


def read_factors(
    campaign: CampaignSource | FactorSpace | None,
    factors: Mapping[str, str | Iterable[Any]],
    levels: int | Sequence[int] | str | None,
    notes: list[str],
) -> tuple[FactorSpace, Counts]:
    """The space, and how many levels its factors have."""
    counts = None
    if levels is not None:
        parts = levels.split(",") if isinstance(levels, str) else np.ravel(levels).tolist()
        counts = [_count(part, f"--levels {levels}") for part in parts]
    if factors and (campaign or counts):
        raise InputError(
            "--factor gives a factor with its levels, so it cannot go with a campaign or --levels."
        )
    if campaign is not None:
        return _space_of(campaign), counts[0] if counts and len(counts) == 1 else counts
    if factors:
        read = [_factor(name, values, notes) for name, values in factors.items()]
        space = FactorSpace(tuple(factor for factor, _ in read))
        counts = [count for _, count in read]
    elif counts:
        space = FactorSpace(
            tuple(Factor(f"x{i}", 1, count, integer=True) for i, count in enumerate(counts, 1))
        )
    else:
        raise InputError("Give a campaign file, --levels (such as 5,5) or --factor (such as speed=10:50:5).")
    if len(space) > MAX_FACTORS:
        raise InputError(f"There are {len(space)} factors, and the limit is {MAX_FACTORS}.")
    return space, counts


def as_number(given: str | float, where: str) -> float:
    try:
        if math.isfinite(value := float(given)):
            return value
    except ValueError:
        pass
    raise InputError(f"{where}: '{given}' is not a number.")


def _space_of(campaign: CampaignSource | FactorSpace) -> FactorSpace:
    if isinstance(campaign, FactorSpace):
        return campaign
    from flows.config.campaign_file import load_campaign

    return load_campaign(campaign).space


def _factor(name: str, given: str | Iterable[Any], notes: list[str]) -> tuple[Factor, int]:
    where = f"--factor {name}={given}"
    if not isinstance(given, str):
        return _listed(
            name, [value.item() if isinstance(value, np.generic) else value for value in given], where
        )
    parts = [part.strip() for part in given.split("," if "," in given else ":")]
    if name and "," in given:
        values: list[Any] = parts
        try:
            values = [as_number(part, where) for part in parts]
        except InputError:
            if given.count(":") == 2:
                raise InputError(f"{where}: write a range's decimals with a point.") from None
            if any(map(is_number, parts)):
                notes.append(f"{where}: not every level is a number, so all are categories, with no order.")
        return _listed(name, values, where)
    if not name or len(parts) != 3:
        raise InputError(f"{where}: write NAME=LOW:HIGH:LEVELS, such as speed=10:50:5, or NAME=A,B,C.")
    low, high = as_number(parts[0], where), as_number(parts[1], where)
    if low >= high:
        raise InputError(f"{where}: the low end must be below the high end.")
    return Factor(name, low, high), _count(parts[2], where)


def _listed(name: str, values: list[Any], where: str) -> tuple[Factor, int]:
    has_gap = any(value is None or value is np.ma.masked or value == "" or value != value for value in values)
    if not values or has_gap or len(set(values)) < len(values):
        raise InputError(f"{where}: a level is empty or is listed twice.")
    return Factor(name, levels=tuple(values)), len(values)


def _count(given: str | float, where: str) -> int:
    if (count := as_number(given, where)) % 1:
        raise InputError(f"{where}: a count of levels is a whole number, not {given}.")
    return int(count)


def parse_factors(specs: list[str]) -> dict[str, str]:
    """The `factors` of `plan` from texts of the form NAME=LEVELS."""
    factors = {}
    for spec in specs:
        name, _, text = (part.strip() for part in spec.partition("="))
        if name in factors:
            raise InputError(f"--factor names '{name}' twice.")
        factors[name] = text
    return factors

"""The last section of a report: what is needed to reproduce it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from flows.report.page import Block, Listing, Log, Result, Section
from flows.store.provenance import versions
from simulators.sources import digest

_TITLE = "How to reproduce this"
_MOST_FILES = 30


def tables_record(settings: Mapping[str, Any], sources: Mapping[str, Path]) -> Section:
    hashes = {
        f"{role}: {Path(path).name}": digest(Path(path))
        for role, path in sources.items()
        if Path(path).is_file()
    }
    folders = {role: Path(path).name for role, path in sources.items() if not Path(path).is_file()}
    return Section(_TITLE, _listings({**settings, **folders}, versions(), hashes))


def campaign_record(
    result: Result, command: str, more: Mapping[str, Any], blocks_used: Sequence[str]
) -> Section:
    """`more` are further rows, and `blocks_used` the campaign file's blocks that bear on the result."""
    spec, provenance = result["campaign"], result["provenance"]
    settings = {"Campaign file": provenance["campaign_file"], "Seed": provenance["seed"], **more}
    files = dict(list(provenance["simulator_files"].items())[:_MOST_FILES])
    hashes = {"Simulator, as a whole": provenance["simulator"], **files}
    if provenance["observations"] and "validation" in blocks_used:
        hashes[f"Observations: {spec['validation']['observations']}"] = provenance["observations"]
    factors, priors = (
        [[name, _values(factor), factor["unit"]] for name, factor in spec.get(key, {}).items()]
        for key in ("factors", "parameters")
    )
    blocks: list[Block] = [
        f"With the same files, seed and versions, \u201c{command}\u201d gives the same runs and result, "
        "provided that the simulator takes its randomness from the seed.",
        *_listings(settings, provenance["versions"], hashes),
        *([Listing(["Factor", "Values", "Unit"], factors, "ttt", "Factors")] if factors else []),
        *([Listing(["Parameter", "Prior", "Unit"], priors, "ttt", "Parameters")] if priors else []),
        Log("Other settings", _settings(spec, blocks_used)),
    ]
    return Section(_TITLE, blocks)


def _listings(
    settings: Mapping[str, Any], software: Mapping[str, str], hashes: Mapping[str, str]
) -> list[Block]:
    rows = [[name, str(value)] for name, value in settings.items()]
    rows.append(["Software", ", ".join(f"{name}\u00a0{version}" for name, version in software.items())])
    fingerprints = [Listing(["Input", "Hash"], list(hashes.items()), "tc")] if hashes else []
    return [Listing([], rows, "tt"), *fingerprints]


def _values(factor: Result) -> str:
    if factor["levels"]:
        more = f", and {len(factor['levels']) - 20} more" if factor["levels"][20:] else ""
        return ", ".join(map(str, factor["levels"][:20])) + more
    if factor["distribution"]:
        return (
            f"{factor['distribution']}({', '.join(f'{k} = {v:g}' for k, v in factor['parameters'].items())})"
        )
    kinds = ", whole numbers" * (factor["type"] == "integer") + ", log scale" * (factor["scale"] == "log")
    return f"{factor['low']:.10g} to {factor['high']:.10g}{kinds}"


def _settings(spec: Result, keys: Sequence[str]) -> str:
    def given(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {key: kept for key, item in value.items() if (kept := given(item)) not in (None, {}, [])}

    blocks = given({key: spec.get(key) for key in keys})
    return yaml.safe_dump(
        blocks, sort_keys=False, allow_unicode=True, default_flow_style=None, width=84
    ).strip()

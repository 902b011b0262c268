"""The part of a campaign's report on runs that failed, grouped by cause."""

import re
from pathlib import Path
from typing import Any

import pyarrow.compute as pc

from dfk_core.words import counted, describe_site
from flows.report import words
from flows.report.page import Block, Log, Result, Section
from flows.store.parts import read_part
from flows.store.result import input_specs

_MOST_CAUSES, _MOST_CHARACTERS = 8, 1500


def failures_section(result: Result, folder: Path) -> Section | None:
    failed: list[dict[str, Any]] = []
    total, damaged = 0, []
    for path in sorted(folder.glob("runs/[0-9]*.parquet")):
        if (part := read_part(path)) is None:
            damaged.append(
                f"runs/{path.name} is damaged, and is left out here. \u201cdfk run\u201d rebuilds it."
            )
        else:
            total += part.num_rows
            failed += part.filter(pc.field("status") != "ok").to_pylist()
    if not total and not damaged:
        return None
    if not failed:
        return Section("Failed runs", [f"None of the {counted(total, 'run')} failed.", *damaged])
    causes: dict[str, list[dict[str, Any]]] = {}
    for run in failed:
        # Messages that differ only in their numbers, or in a run's own folder, have one cause.
        cause = re.sub(r"-?\d[\d.]*(?:e[+-]?\d+)?", "", run["reason"].replace(run["run_id"], ""))
        causes.setdefault(cause, []).append(run)
    blocks: list[Block] = [
        f"{len(failed):,} of {counted(total, 'run')} failed. They are left out of every result, "
        "so the report says little about the model where they cluster.",
        *damaged,
    ]
    factors = list(input_specs(result["campaign"]))
    blocks += [
        _cause(runs, factors) for runs in sorted(causes.values(), key=len, reverse=True)[:_MOST_CAUSES]
    ]
    if len(causes) > _MOST_CAUSES:
        blocks.append(
            f"There are {len(causes) - _MOST_CAUSES} rarer causes. The reason column of runs/ has them all."
        )
    return Section("Failed runs", blocks)


def _cause(runs: list[dict[str, Any]], factors: list[str]) -> Log:
    first, reason = runs[0], runs[0]["reason"]
    if len(reason) > _MOST_CHARACTERS:
        reason = f"{reason[: _MOST_CHARACTERS // 3]}\n[...]\n{reason[-2 * _MOST_CHARACTERS // 3 :]}"
    site = describe_site({name: first[name] for name in factors if name in first})
    footnote = f"Run {first['run_id']}, with seed {first['seed']}" + (f" and {site}." if site else ".")
    if len(runs) > 1 and site:
        spans = [
            f"{name} {words.span([run.get(name) for run in runs])}" for name in factors[:12] if name in first
        ]
        footnote = f"Their factors: {'; '.join(spans)}. The first: r{footnote[1:]}"
    verb = "timed out" if first["status"] == "timeout" else "failed"
    return Log(f"{counted(len(runs), 'run')} {verb} with:", reason, footnote)

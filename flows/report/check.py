"""The report of `dfk check`: has the model changed since the baseline?"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from flows.report import difference_plots as plots
from flows.report import words
from flows.report.axes import Scales, floats, thinning
from flows.report.page import Block, Finding, Listing, Page, Picture, Result, Section
from flows.report.record import campaign_record, tables_record
from flows.report.style import figure_style


@figure_style()
def write_check_report(
    result: Result, path: str | Path, *, sources: Mapping[str, Path] | None = None, notes: Sequence[str] = ()
) -> Path:
    """Write the report on `compare(...).to_dict()`. `sources` are the input files by role, to be hashed."""
    responses, spec = result["responses"], result.get("campaign")
    scales = Scales.of(spec) if isinstance(spec, Mapping) else Scales()
    rows = [
        [
            name,
            detail["verdict"],
            words.tolerance_text(name, detail["tolerance"], scales),
            scales.amount(name, words.signed(detail["size"])),
            words.p_value(detail["p_value"]),
            detail["reason"],
        ]
        for name, detail in responses.items()
    ]
    points = max(len(detail["points"]["baseline"]) for detail in responses.values())
    facts = [words.fact(points, "design point", " run by both versions")]
    facts += [(rows[0][3], "mean change"), (rows[0][2], "tolerance")] if len(rows) == 1 else []
    facts.append((words.percent(result["alpha"]), "risk of a false alarm, at most"))
    drawn = [(name, responses[name], scales) for name in words.worst_first(responses)]
    sections = [
        Section("Current against baseline", [_versions(*response) for response in drawn]),
        Section("Where it differs", [block for response in drawn for block in _where(*response)]),
        tables_record({"Alpha": result["alpha"]}, sources or {}),
    ]
    header = ["Response", "Verdict", "Tolerance", "Mean change", "p-value", "Why"]
    return Page(
        kind="Model change report",
        name=result.get("name") or words.listed(list(responses)[:3]),
        date=words.day(),
        finding=_finding(result),
        facts=facts,
        overview=Listing(header, rows, "tvnnnt") if rows[1:] else None,
        cautions=[*dict.fromkeys([*notes, *result["warnings"]]), *words.undrawn(responses)],
        sections=[section for section in sections if section.blocks],
    ).write(path)


def _finding(result: Result) -> Finding:
    scope = "This compares two versions of the model. It does not say which is nearer to the real system."
    if result["verdict"] == "changed":
        action = (
            "If the change is not meant, find its cause. If it is, validate again and make that the baseline."
        )
        return Finding("Changed", "bad", "The model's results have changed.", result["reason"], scope, action)
    return Finding(
        "Unchanged", "good", "No change was found in the model's results.", result["reason"], scope
    )


def _pair(detail: Result) -> tuple[np.ndarray, np.ndarray]:
    return floats(detail["points"]["baseline"]), floats(detail["points"]["current"])


def _versions(name: str, detail: Result, scales: Scales) -> Picture:
    before, after = _pair(detail)
    caption = (
        "Left: each dot is a design point, on the line if both versions gave the same value. "
        "Right: the changes, which noise alone would spread evenly about zero."
    )
    return Picture(
        plots.versions(name, before, after, scales),
        f"Both versions of {name}",
        caption + thinning(len(before)),
    )


def _where(name: str, detail: Result, scales: Scales) -> list[Block]:
    (before, after), factors, region = _pair(detail), detail["points"]["factors"], detail["region"]
    blocks: list[Block] = [words.region_sentence(name, region, "change", scales)] if region else []
    if plots.leading_factors(factors, region) and np.any(before != after):
        title = plots.gap_title(name, scales, "current \u2212 baseline")
        figure = plots.by_factor(factors, after - before, region, title, scales)
        caption = (
            "Each dot is a design point. A slope or a step points to the factor that the change acts through."
        )
        blocks.append(Picture(figure, f"Change in {name}, by factor", caption + thinning(len(before))))
    return blocks

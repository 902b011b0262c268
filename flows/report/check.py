"""The report of `dfk check`: has the model changed since the baseline?"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from flows.report import difference_plots as plots
from flows.report import histories, words
from flows.report.axes import Scales, floats, thinning
from flows.report.page import Block, Finding, Listing, Page, Picture, Result, Section
from flows.report.record import campaign_record, tables_record
from flows.report.style import figure_style


@figure_style()
def write_check_report(
    result: Result, path: str | Path, *, sources: Mapping[str, Path] | None = None, notes: Sequence[str] = ()
) -> Path:
    """Write the HTML report on a change between two versions of a model.

    Parameters
    ----------
    result : dict
        The `to_dict()` of a check, or of `dfk_core.validation.compare`.
    path : path
        Where to write.
    sources : dict of Path, optional
        The input files by role, whose hashes are recorded. A check carries its own hashes.
    notes : list of str
        Further warnings to show.

    Returns
    -------
    Path
        The file that was written.
    """
    responses, spec = result["responses"], result.get("campaign")
    scales = Scales.of(spec) if spec else Scales()
    drawn = [(name, responses[name], scales) for name in words.worst_first(responses)]
    settings = {"Alpha": result["alpha"]}
    if spec:
        changed = ", ".join(result["changed_files"]) or "none"
        settings = {"Baseline": Path(result["baseline"]).name, "Files that differ": changed, **settings}
        record = campaign_record(result, "dfk check", settings, ["simulator"])
    else:
        record = tables_record({"Seed": result["seed"], **settings}, sources or {})
    sections = [
        Section("Current against baseline", [_versions(*response) for response in drawn]),
        Section("Where it differs", [block for response in drawn for block in _where(*response)]),
        record,
    ]
    return Page(
        kind="Model change report",
        name=result.get("name") or words.subject(list(responses)),
        date=words.day(result["provenance"]["started"] if spec else None),
        finding=_finding(result),
        facts=_facts(result, scales),
        overview=_overview(result, scales),
        cautions=[*dict.fromkeys([*notes, *result["warnings"]]), *words.undrawn(responses)],
        sections=[section for section in sections if section.blocks],
    ).write(path)


def _finding(result: Result) -> Finding:
    reason = result["reason"]
    scope = "This compares two versions of the model. It does not say which is nearer to the real system."
    match result["verdict"]:
        case "unchanged":
            return Finding("Unchanged", "good", "No change that matters was found.", reason, scope)
        case "changed":
            action = (
                "If the change is not meant, find its cause. If it is, validate again for a new baseline."
            )
            return Finding("Changed", "bad", "The model's results have changed.", reason, scope, action)
        case "inconclusive":
            headline = "These runs cannot say whether the model has changed."
            action = (
                "Mend any runs that failed or timed out, or make a baseline with more runs, and check again."
            )
            return Finding("Inconclusive", "doubtful", headline, reason, scope, action)
    return Finding("Waiting", "plain", "The check is waiting for results to be entered.", reason)


def _facts(result: Result, scales: Scales) -> list[tuple[str, str]]:
    facts = [words.fact(result["runs"], "run", " on the baseline's design")] if "runs" in result else []
    if len(result["responses"]) == 1:
        ((name, detail),) = result["responses"].items()
        facts.append((scales.amount(name, words.signed(detail["size"])), f"mean change in {name}"))
        if detail.get("interval"):
            facts.append((_interval(name, detail, scales), "the change lies in this range"))
        facts.append((words.tolerance_text(name, detail["tolerance"], scales), "tolerance"))
    return [*facts, (words.percent(result["alpha"]), "risk of a false alarm, at most")]


def _interval(name: str, detail: Result, scales: Scales) -> str:
    if not detail.get("interval"):
        return ""
    low, high = detail["interval"]
    return f"{words.signed(low)} to {scales.amount(name, words.signed(high))}"


def _overview(result: Result, scales: Scales) -> Listing | None:
    rows = [
        [
            name,
            detail["verdict"],
            words.tolerance_text(name, detail["tolerance"], scales),
            scales.amount(name, words.signed(detail["size"])),
            _interval(name, detail, scales),
            words.p_value(detail["p_value"]),
            detail["reason"],
        ]
        for name, detail in result["responses"].items()
    ]
    if failures := result.get("failures"):
        rows.append(["failed runs", failures["verdict"], "", "", "", "", failures["reason"]])
    header = ["Checked", "Verdict", "Tolerance", "Mean change", "Range of the change", "p-value", "Why"]
    return Listing(header, rows, "tvnnnnt") if len(rows) > 1 else None


def _pair(detail: Result) -> tuple[np.ndarray, np.ndarray]:
    return floats(detail["points"]["baseline"]), floats(detail["points"]["current"])


def _versions(name: str, detail: Result, scales: Scales) -> Block:
    if detail.get("history"):
        return histories.changed_history(name, detail, scales)
    before, after = _pair(detail)
    if not len(before):
        return f"No run gave a value of {name} in both versions."
    caption = (
        "Left: each dot is a run, on the line if both versions gave the same value. "
        "Right: the changes, which noise alone would spread evenly about zero."
    )
    figure = plots.versions(name, before, after, scales)
    return Picture(figure, f"Both versions of {name}", caption + thinning(len(before)))


def _where(name: str, detail: Result, scales: Scales) -> list[Block]:
    (before, after), factors, region = _pair(detail), detail["points"]["factors"], detail["region"]
    blocks: list[Block] = [words.region_sentence(name, region, "change", scales)] if region else []
    if plots.leading_factors(factors, region) and np.any(before != after):
        title = plots.gap_title(name, scales, "current \u2212 baseline")
        figure = plots.by_factor(factors, after - before, region, title, scales)
        dot = (
            "a run's largest change, or a noisy run's mean over a stretch"
            if detail.get("history")
            else "a run"
        )
        caption = f"Each dot is {dot}. A slope or a step points to the factor that the change acts through."
        blocks.append(Picture(figure, f"Change in {name}, by factor", caption + thinning(len(before))))
    return blocks

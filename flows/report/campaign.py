"""A campaign's report, from its folder alone."""

from pathlib import Path

from flows.report import calibration, validation, words
from flows.report.axes import Scales
from flows.report.check import write_check_report
from flows.report.emulator import emulator_sections
from flows.report.failures import failures_section
from flows.report.page import Finding, Page, Result, Section
from flows.report.record import campaign_record
from flows.report.style import figure_style
from flows.store import is_busy, read_result


@figure_style()
def write_campaign_report(folder: str | Path, path: str | Path | None = None) -> Path:
    """Write the HTML report of a campaign or a check. No simulator is run.

    Parameters
    ----------
    folder : path
        The folder of the campaign or the check.
    path : path, optional
        Where to write. By default it is report.html in the folder.

    Returns
    -------
    Path
        The file that was written.
    """
    folder = Path(folder)
    result, path = read_result(folder), path or folder / "report.html"
    if result.get("kind") == "check":
        return write_check_report(result, path)
    spec, judged, scales = result["campaign"], result["validation"], Scales.of(result["campaign"])
    failed = f", of which {result['failed_runs']:,} failed" if result["failed_runs"] else ""
    runs = words.fact(result["runs"], "simulator run", failed)
    sections: list[Section | None] = [
        *emulator_sections(result, folder, scales),
        failures_section(result, folder),
    ]
    calibrated = result.get("calibration") if judged else None
    if judged:
        facts = [validation.measurements_fact(judged), runs, *validation.facts(judged, scales)]
        next_sites = validation.what_next(judged, scales, "next-sites.csv")
        sections = [*validation.evidence(judged, scales), *sections, next_sites]
        if calibrated:
            facts[0] = calibration.measurements_fact(calibrated, judged)
            draws = calibration.read_draws(folder, calibrated)
            sections[:0] = calibration.sections(calibrated | {"validation": judged}, draws, scales)
    else:
        facts = [
            runs,
            words.fact(len(spec["factors"]), "factor"),
            words.fact(len(spec["responses"]), "response"),
        ]
    provenance = result["provenance"]
    record = campaign_record(
        result, "dfk run", {}, ["simulator", "design", "stop", "calibration", "validation"]
    )
    return Page(
        kind="Model validation report" if spec["validation"] else "Simulation campaign report",
        name=result["name"],
        date=words.day(provenance.get("finished", provenance["started"])),
        finding=campaign_finding(result, folder),
        facts=facts,
        overview=judged and validation.overview(judged, scales),
        cautions=[*result["warnings"], *words.undrawn(result["responses"])],
        sections=[*filter(None, sections), record],
    ).write(path)


def campaign_finding(result: Result, folder: Path) -> Finding:
    """The verdict in words, or why there is none."""
    if not result["validation"]:
        return _no_verdict(result, folder)
    finding = words.verdict_finding(result["validation"])
    calibrated = result.get("calibration")
    return calibration.qualified(finding, calibrated) if calibrated else finding


def _no_verdict(result: Result, folder: Path) -> Finding:
    state, message = result["state"], result["message"][:1500]
    partial = "There is no verdict. What follows covers only the runs finished so far."
    resume = "Run the campaign again with \u201cdfk run\u201d. Finished runs are kept, and are not repeated."
    if state == "finished":
        return Finding(
            "No verdict",
            "plain",
            "The model was explored, but not compared with the real system.",
            f"The campaign names no measurements. {result['stop_message']}",
            "This report shows how the simulator behaves. It says nothing of whether it is right.",
            "For a verdict, name a table of measurements as validation.observations in the campaign file and "
            "run it again. \u201cdfk plan\u201d suggests which measurements to take.",
        )
    if state == "waiting":
        return Finding(
            "Waiting", "plain", "The campaign is waiting for results to be entered.", message, partial
        )
    if state == "failed":
        action = "Mend the cause, then run the campaign again. Finished runs are kept."
        return Finding(
            "Not completed", "doubtful", "The campaign stopped on an error.", message, partial, action
        )
    if state == "running" and is_busy(folder):
        return Finding("Running", "plain", "The campaign is still running.", "", partial)
    return Finding("Interrupted", "plain", "The campaign was interrupted.", "", partial, resume)

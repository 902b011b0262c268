"""The part of a report that shows a calibration, and the report of `dfk calibrate`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from dfk_core.calibration.wording import rounded
from dfk_core.words import amount, counted, listed, number
from flows.report import calibration_plots as plots
from flows.report import validation, words
from flows.report.axes import Scales
from flows.report.page import Block, Finding, Listing, Page, Picture, Result, Section
from flows.report.record import tables_record
from flows.report.style import figure_style

if TYPE_CHECKING:
    from dfk_core.calibration import Calibration

_ASSUMED = {
    True: "The real system was allowed to differ from the model by a smooth function, the discrepancy. A "
    "parameter is then known only as far as its effect can be told from that.",
    False: "The model was assumed to have the right form, with no discrepancy. If its form is wrong, these "
    "intervals are too narrow.",
}


@figure_style()
def write_calibration_report(
    fit: "Calibration", path: str | Path, *, sources: Mapping[str, Path] | None = None
) -> Path:
    """Write the report on a calibration as one HTML file.

    Parameters
    ----------
    fit : Calibration
        What `dfk_core.calibrate` returned.
    path : path
    sources : dict of str to Path, optional
        The input files by their role. The report records their hashes.

    Returns
    -------
    Path
        The file that was written.
    """
    found, scales = fit.to_dict(), Scales()
    judged = found["validation"]
    settings = {
        "Seed": judged["seed"],
        "Alpha": judged["alpha"],
        "Factors": ", ".join(judged["factors"]) or "none",
    }
    return Page(
        kind="Model calibration report",
        name=words.subject(list(found["responses"])),
        date=words.day(),
        finding=qualified(words.verdict_finding(judged), found),
        facts=[
            measurements_fact(found, judged),
            words.fact(found["runs"], "simulator run"),
            *validation.facts(judged, scales),
        ],
        overview=validation.overview(judged, scales),
        cautions=[*found["warnings"], *words.undrawn(judged["responses"])],
        sections=[
            *sections(found, fit.samples, scales),
            *validation.evidence(judged, scales),
            validation.what_next(judged, scales),
            tables_record(settings, sources or {}),
        ],
    ).write(path)


def read_draws(folder: Path, found: Result) -> pd.DataFrame | None:
    """A campaign's draws. If the file is lost, the report goes without their pictures."""
    try:
        return pd.read_parquet(folder / found["draws"], columns=list(found["parameters"]))
    except (OSError, ValueError):
        return None


def qualified(finding: Finding, found: Result) -> Finding:
    """The verdict's box, saying which data the verdict is on."""
    scope = f"This is the model with its calibrated parameters. {found['holdout']['description']}."
    finding = replace(finding, meaning=f"{scope} {finding.meaning}")
    if found["holdout"]["method"] == "none" and finding.word == "Inconclusive":
        return replace(
            finding,
            headline="The model has not been judged on data that it has not seen.",
            meaning=f"{scope} This is neither a pass nor a failure.",
            action="Hold some of the measurements out, or take new ones.",
        )
    return finding


def measurements_fact(found: Result, judged: Result) -> tuple[str, str]:
    count, what = validation.measurements_fact(judged)
    if found["holdout"]["method"] == "none":
        return count, what
    return count, what.replace("of the real system", "held out to judge it")


def sections(found: Result, draws: pd.DataFrame | None, scales: Scales) -> list[Section]:
    fits = [
        block
        for name in list(found["responses"])[: words.MOST_RESPONSES]
        for block in _fit(name, found, scales)
    ]
    closing = "The sections that follow judge the calibrated model, without the discrepancy term"
    if found["holdout"]["method"] != "none":
        closing += ", on measurements that it had not seen"
    return [
        Section(
            "The parameters", [_estimates(found), *_explanation(found), *_pictures(found, draws, scales)]
        ),
        Section("The fit before and after", [_errors(found, scales), *fits, f"{closing}."]),
    ]


def _estimates(found: Result) -> Listing:
    rows = []
    for name, parameter in found["parameters"].items():
        if shares := parameter["probabilities"]:
            estimate = str(parameter["estimate"])
            interval = f"probability {max(shares.values()):.0%}"
        else:
            estimate, lower, upper = rounded(parameter)
            interval = f"{lower} to {upper}"
        known = parameter["determined"]
        if parameter["combined_with"]:
            known = f"only together with {listed(parameter['combined_with'])}"
        if parameter["at_bound"]:
            known += f", but at its {parameter['at_bound']} bound"
        title = f"{name} ({parameter['unit']})" if parameter["unit"] else name
        rows.append([title, estimate, interval, number(found["best"][name], 5), known])
    return Listing(
        ["Parameter", "Estimate", "95% interval", "Best run", "Determined by the data"], rows, "tnnnt"
    )


def _explanation(found: Result) -> list[Block]:
    sampling = (
        f"The intervals include the error of an emulator that was fitted to {counted(found['runs'], 'run')}. "
        f"Independent runs of the sampler agree (R-hat {found['r_hat']:.3f})."
    )
    return [*found["findings"], f"{_ASSUMED[found['discrepancy']]} {sampling}"]


def _pictures(found: Result, draws: pd.DataFrame | None, scales: Scales) -> list[Block]:
    if draws is None:
        return [
            f"{found['draws']} is missing, so the posterior is not drawn. Running the campaign restores it."
        ]
    parameters = found["parameters"]
    caption = (
        "The prior is what was assumed before the data, and the posterior is what the data leave of it. "
        "Each is scaled to the same height. Where the posterior is very narrow, only its surroundings are "
        "shown."
    )
    blocks: list[Block] = [
        Picture(plots.prior_and_posterior(parameters, draws, scales), "Prior and posterior", caption)
    ]
    paired = plots.most_related(parameters, draws)
    if len(paired) > 1:
        caption = (
            "Each dot is a draw from the posterior, and the cross is the best run. A narrow slanting cloud "
            "means that a change in one parameter is made up by the other."
        )
        if len(paired) < len(parameters):
            caption += f" {len(paired)} of the {len(parameters)} parameters are shown."
        blocks.append(
            Picture(plots.pairs(draws[paired], found["best"], scales), "Parameters in pairs", caption)
        )
    return blocks


def _errors(found: Result, scales: Scales) -> Listing:
    keys = {
        "rmse_before": "RMSE before",
        "rmse_after": "RMSE after",
        "rmse_best": "RMSE of the best run",
        "noise_sd": "Noise sd",
        "discrepancy_sd": "Discrepancy sd",
    }
    fits = found["responses"]
    keys = {key: title for key, title in keys.items() if any(fit[key] is not None for fit in fits.values())}
    rows = [
        [name, *("" if fit[key] is None else scales.amount(name, amount(fit[key])) for key in keys)]
        for name, fit in fits.items()
    ]
    title = "On the measurements that tuned the model. Before is at the middle of the priors"
    return Listing(["Response", *keys.values()], rows, "t" + "n" * len(keys), title)


def _fit(name: str, found: Result, scales: Scales) -> list[Block]:
    fit = found["responses"][name]
    index = next((key for key in fit["settings"] if key not in found["validation"]["factors"]), None)
    caption = "The bands hold 95% of the model's values, under the prior and under the posterior."
    if not plots.along(fit, index):
        caption = "A perfect model with no noise puts every dot on the line."
    elif index and plots.site_count(fit, index) > plots.MOST_RECORDS:
        caption += f" Only the {plots.MOST_RECORDS} sites that fit worst are drawn."
    figure = plots.before_and_after(name, fit, index, scales)
    blocks: list[Block] = [Picture(figure, f"Measured and simulated {name}, before and after", caption)]
    caption = "Each dot is a measurement minus the calibrated model."
    if fit["discrepancy"]:
        caption += (
            " The discrepancy, with its 95% interval, is the part that is not noise. Where it stays clear of "
            "zero, the model's form is wrong."
        )
    blocks.append(Picture(plots.remainder(name, fit, index, scales), f"What remains in {name}", caption))
    return blocks

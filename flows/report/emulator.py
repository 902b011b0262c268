"""The part of a campaign's report that tells of its emulators."""

from pathlib import Path

import numpy as np

from dfk_core.curves import CurveEmulator
from dfk_core.errors import InputError
from dfk_core.kriging import Emulator, Kriging
from dfk_core.sensitivity import sobol_indices
from dfk_core.words import amount, describe_site, listed
from flows.report import curves, words
from flows.report import emulator_plots as plots
from flows.report.axes import MOST_PANELS, Scales, thinning
from flows.report.page import Block, Picture, Result, Section

_RULES = {
    "max_runs": "run budget",
    "max_cost": "cost budget",
    "max_time": "time budget",
    "target_error": "target error met",
    "rimse_improvement": "RIMSE levelled off",
    "cv_improvement": "cross-validation levelled off",
    "design_complete": "design complete",
}


def emulator_sections(result: Result, folder: Path, scales: Scales) -> list[Section]:
    fitted = {name: detail for name, detail in result["responses"].items() if detail.get("model")}
    if not fitted:
        return []
    stop = result["stop_reason"]
    convergence: list[Block] = [
        "The campaign fits an emulator, a quick statistical stand-in for the simulator, after each batch of "
        "runs. The errors here are the emulator's against the simulator, not the simulator's against the "
        "real system."
    ]
    if stop:
        convergence.append(f"Why the design stopped: {result['stop_message']}")
    trust: list[Block] = []
    drivers: list[Block] = []
    for name in words.worst_first(fitted):
        if not fitted[name]["sd"]:
            drivers.append(f"No factor has any effect on {name}: every run gave the same value.")
            continue
        figure = plots.convergence(name, result["history"], stop and _RULES.get(stop, stop), scales)
        convergence.append(
            Picture(figure, f"The emulator's error in {name}", _errors(name, fitted[name], scales))
        )
        try:
            emulator = Emulator.load(folder / fitted[name]["model"])
        except InputError:
            trust.append(f"The emulator of {name} is missing or damaged. \u201cdfk run\u201d refits it.")
            continue
        if isinstance(emulator, CurveEmulator):
            trust += curves.diagnostics(emulator, scales)
            drivers += curves.drivers(emulator, scales)
        elif isinstance(emulator.model, Kriging):
            trust.append(_diagnostics(name, emulator.model, scales))
            drivers += _drivers(name, emulator, emulator.model, scales)
    sections = {
        "Were there enough runs?": convergence,
        "Can the emulator be trusted?": trust,
        "What drives the response": drivers,
    }
    return [Section(title, blocks) for title, blocks in sections.items() if blocks]


def _errors(name: str, fit: Result, scales: Scales) -> str:
    rimse, crossed, sd, noise = (
        scales.amount(name, "unknown" if fit.get(key) is None else amount(fit[key]))
        for key in ("rimse", "cv_error", "sd", "noise_sd")
    )
    caption = (
        f"RIMSE is the emulator's own estimate of its typical error over the whole region: now {rimse}, "
        f"for a response with a standard deviation of {sd}. Cross-validation, which predicts each point "
        f"from the others, finds {crossed}."
    )
    if fit.get("index"):
        caption += f" Each figure is a root mean square along {fit['index']}."
    if fit.get("grid"):
        caption += " The runs lie on a grid, so that figure is far below the error between the levels."
    if (fit.get("noise_sd") or 0) > 0.1 * (fit.get("cv_error") or 0):
        caption += f" It cannot fall far below the simulator's own noise, which the emulator puts at {noise}."
    return caption


def _diagnostics(name: str, model: Kriging, scales: Scales) -> Picture:
    left_out = model.leave_one_out()
    errors, fit = plots.standardised(left_out), model.summary()
    inside = int(np.sum(np.abs(errors) <= 1.96))
    caption = (
        f"Each point is predicted from the others. {inside:,} of {len(errors):,} "
        f"({words.percent(inside / len(errors), 2)}) fall within their 95% intervals, the shaded range. "
        "A sound emulator leaves no pattern in the middle panel and follows the line in the other two. "
        "In the last, a slope flatter than the line means that its intervals are wider than they need be. "
        f"Kernel: {fit['kernel']}; trend: {fit['trend']}; transform: {fit['transform']}."
    )
    figure = plots.leave_one_out(name, left_out, scales)
    return Picture(figure, f"Leave-one-out checks for {name}", caption + thinning(len(errors)))


def _drivers(name: str, emulator: Emulator, model: Kriging, scales: Scales) -> list[Block]:
    space = emulator.domain
    if relations := [relation.description for relation in emulator.relations]:
        return [
            f"The factors are dependent in these runs: {listed(relations)}. Their effects on {name} cannot "
            "be told apart, so there are no Sobol indices."
        ]
    if len(space) == 1:
        caption = "The emulator with its 95% interval, and the runs that it was fitted to."
        return [Picture(plots.slices(name, model, space, [0], scales), f"Simulated {name}", caption)]
    indices = sobol_indices(model, space=space)
    order = np.argsort(-indices.total).tolist()
    leading = [i for i in order[:3] if indices.total[i] >= 0.05] or order[:1]
    ranking = listed(f"{space.names[i]} ({words.percent(indices.total[i], 2)})" for i in leading)
    bars = (
        "Sobol indices of the emulator, with lines for 95% intervals. They hold for the factors' ranges in "
        "this campaign. Shares that include interactions can add up to more than 100%."
    )
    if space.constraints:
        bars += (
            f" They are taken where {listed(constraint.text for constraint in space.constraints)}. That ties "
            "the factors together, so a factor's share alone can exceed its share with interactions."
        )
    curves = (
        "A slice varies one factor and holds the others at their middle values; its 95% interval is shaded. "
        "Where its shape differs from the average's, the factor's effect depends on the others."
    )
    centre = space.decode(plots.centre(model, space)).iloc[0]
    if held := {space.names[i]: centre.iloc[i] for i in space.categorical}:
        curves += f" Categories are held at {describe_site(held)}."
    if len(space) > plots.MOST_BARS:
        bars += f" The {plots.MOST_BARS} largest of {len(space)} are shown."
    if len(space) > MOST_PANELS:
        curves += f" The {MOST_PANELS} leading factors are shown."
    return [
        f"In the simulator, {name} depends most on {ranking}, as shares of its variance with interactions.",
        Picture(plots.shares(name, space.names, indices), f"Sensitivity of {name}", bars),
        Picture(plots.slices(name, model, space, order[:MOST_PANELS], scales), f"Slices of {name}", curves),
    ]

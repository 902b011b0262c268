"""What a campaign's report says of the emulator of a response that is a curve."""

import numpy as np

from dfk_core.curves import CurveEmulator
from dfk_core.curves.sensitivity import curve_sensitivity
from dfk_core.curves.wording import describe_curve_fit
from dfk_core.words import listed
from flows.report import curve_plots as plots
from flows.report import words
from flows.report.axes import Scales
from flows.report.page import Block, Picture


def diagnostics(emulator: CurveEmulator, scales: Scales) -> list[Block]:
    model, name = emulator.model, emulator.response
    left_out = model.leave_one_out()
    known = np.isfinite(left_out.errors)
    if not known.any():
        return [f"No two runs of {name} overlap along {emulator.index}, so its emulator cannot be checked."]
    inside = float(np.mean(np.abs(left_out.errors[known]) <= 1.96 * left_out.sd[known]))
    caption = (
        "Each point's curve is predicted from the others. The first two panels show a typical prediction and "
        "the worst one, with 95% intervals. The last shows the root mean square of the errors, beside the "
        f"spread of the curves themselves. Of all the values, {words.percent(inside, 2)} fall within their "
        "intervals, which are widened a little since these errors flatter the emulator. "
        f"{describe_curve_fit(model.summary())}"
    )
    return [Picture(plots.leave_one_out(emulator, scales), f"Leave-one-out checks for {name}", caption)]


def drivers(emulator: CurveEmulator, scales: Scales) -> list[Block]:
    name, factors = emulator.response, emulator.space.names
    count = len(emulator.model.points)
    shown = f"The curves at all {count:,} points of the design"
    if count > plots.MOST_CURVES:
        shown = f"The curves at {plots.MOST_CURVES} of the design's {count:,} points"
    if len(factors) == 1 or emulator.relations:
        caption = f"{shown}, coloured by {factors[0]}."
        return [Picture(plots.runs(emulator, 0, scales), f"Simulated {name}", caption)]
    found = curve_sensitivity(emulator.model, emulator.domain)
    total = found.overall[1]
    order = np.argsort(-total, kind="stable").tolist()
    leading = [i for i in order[:3] if total[i] >= 0.05] or order[:1]
    ranking = listed(f"{factors[i]} ({words.percent(total[i], 2)})" for i in leading)
    shares = (
        f"Total Sobol indices of the emulator at each {emulator.index}: the share of the variance that a "
        "factor accounts for, with its interactions, so the shares can add up to more than 100%. The right "
        "panel shows how much there is to account for."
    )
    if len(factors) > plots.MOST_FACTORS:
        shares += f" The {plots.MOST_FACTORS} leading factors of {len(factors)} are shown."
    return [
        f"In the simulator, {name} depends most on {ranking}, as shares of the whole curve's variance.",
        Picture(
            plots.runs(emulator, order[0], scales),
            f"Simulated {name}",
            f"{shown}, coloured by the leading factor.",
        ),
        Picture(plots.shares(emulator, found, order, scales), f"Sensitivity of {name}", shares),
    ]

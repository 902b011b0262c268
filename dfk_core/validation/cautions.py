"""What a reader must know beside the verdict: its warnings, and the error model in sentences."""

from __future__ import annotations

import numpy as np

from dfk_core.amounts import Amount
from dfk_core.validation.analysis import Analysis
from dfk_core.validation.assessment import Assessment
from dfk_core.validation.spread import only_spread_differs, wrong_spread
from dfk_core.validation.wording import Seen, name_gap
from dfk_core.words import amount, counted, listed, number


def about_verdict(assessment: Assessment, seen: Seen, unit: str) -> list[str]:
    """Warnings about the observations and the tolerance."""
    analysis = assessment.analysis
    data, errors, notes = analysis.data, analysis.errors, []
    if (ratio := wrong_spread(analysis)) is not None:
        notes.append(_spread(analysis, ratio))
    if errors.understated:
        notes.append("Repeated measurements scatter more than the stated noise, so their scatter was used.")
    for gap in seen.outliers:
        notes.append(
            f"The observation in {name_gap(gap)} is {amount(abs(gap.size), unit)} from the model and far "
            "from the others, so the test and the band leave it out. Check it for a slip."
        )
    if analysis.piled:
        piled = data.readings.values[data.readings.sides != 0]
        notes.append(
            f"{len(piled)} readings are exactly {listed(map(number, np.unique(piled)), 'or')}, where the "
            "readings end, so they were taken as censored at a limit of the gauge. Write such readings "
            "as in <0.1 or >50."
        )
    if assessment.verdict != "inconclusive" or assessment.tolerance is None or analysis.band is None:
        return notes
    if data.simulated.run_variance is not None and not errors.band_noise.dof and data.units.group_of is None:
        notes.append(
            "The differences vary from site to site far more than the simulator's runs do, which may be "
            "measurement noise or the model's fault. State the noise (0 if there is none) to tell them apart."
        )
    limits = assessment.limits
    if np.any(
        (limits < 0.1 * np.median(limits)) & (assessment.reach > 1) & (analysis.band.noise > limits**2)
    ):
        notes.append(
            f"The response comes near zero, where {assessment.tolerance} of it is less than the noise. "
            "A tolerance in the response's units may suit it better."
        )
    return notes


def about_simulator(analysis: Analysis, deterministic: bool | None) -> list[str]:
    """Warnings about what had to be assumed of the runs."""
    data, simulated, errors, notes = analysis.data, analysis.data.simulated, analysis.errors, []
    if deterministic and simulated.noisy:
        notes.append("The simulator was said to be deterministic, but its replications differ.")
    single_runs = simulated.run_variance is None and simulated.noisy is not False and not data.exact
    if single_runs and data.model.noise_sd is not None and data.units.group_of is None:
        notes.append(
            "The simulator was taken to be deterministic; if it is noisy, give replications."
            if errors.expected is not None
            else "The stated noise was not used, since single runs may have noise of their own. "
            "Give replications, or say that the simulator is deterministic."
        )
    elif simulated.noisy is None and data.measured.dof.any() and simulated.matched.all():
        notes.append(
            "With one run a site, the simulator was allowed to be as noisy as the measurements. "
            "If it is deterministic, say so for a sharper verdict."
        )
    if simulated.linked is not None and not data.runs.whole:
        notes.append(
            "The replications at different sites rise and fall together, which the test allows for. If that "
            "comes from common seeds, give each run its own. If each replication is a whole field or "
            "history, number them in a 'realisation' column."
        )
    elif np.mean(simulated.emulation_variance > errors.band_noise.single) > 0.25:
        notes.append(
            "Kriging the simulator from runs elsewhere adds more uncertainty than the noise does. "
            "Runs at the observed sites would sharpen the verdict."
        )
    return notes


def assumptions(analysis: Analysis, unit: str) -> list[str]:
    """The error model that the verdict rests on, a sentence for each part."""
    data, model = analysis.data, analysis.data.model
    said = [_noise(analysis, unit)]
    if data.units.group_of is not None:
        said.append(
            f"Rows with the same {model.group} share an error ({counted(data.units.group_count, 'group')})."
        )
    else:
        said.append("Each observation's noise is independent of the others'.")
    if model.systematic_sd:
        said.append(
            f"All measurements share a systematic error with an sd of {_size(model.systematic_sd, unit)}."
        )
    if model.numerical_sd:
        said.append(f"All runs share a numerical error with an sd of {_size(model.numerical_sd, unit)}.")
    for name, size in model.setting_sd.items():
        said.append(f"The setting of {name} has an error with an sd of {size}, which all rows may share.")
    if censored := np.count_nonzero(data.readings.sides):
        said.append(f"Of {len(data.readings)} readings, {censored} are known only to lie beyond a limit.")
    if analysis.errors.rounding_columns.shape[1]:
        said.append(f"The gauge reads in steps of {amount(data.step, unit)}, which the noise does not blur.")
    if model.fitted:
        said.append(f"The model has {counted(model.fitted, 'parameter')} fitted to these observations.")
    if model.sequential:
        said.append("The error rates hold however often the verdict is read as measurements come.")
    if not (model.systematic_sd or model.numerical_sd or model.setting_sd):
        said.append("No systematic, numerical or setting error was declared, so any counts as discrepancy.")
    return said


def _noise(analysis: Analysis, unit: str) -> str:
    data, errors, stated = analysis.data, analysis.errors, analysis.data.model.noise_sd
    if data.events:
        kind = "pass/fail outcomes" if data.events == "binary" else "counts of rare events"
        return f"The observations are {kind}, and have exact intervals."
    if data.exact:
        return "The observations have no error but rounding."
    if errors.expected is None or errors.understated:
        source = "repeated measurements" if errors.band_noise.dof else "the differences between sites"
        return f"The noise is estimated from {source}."
    if data.simulated.run_variance is not None:
        own = f", plus a measurement error with an sd of {_size(stated, unit)}" if stated else ""
        return f"The noise is that of the simulator's runs{own}."
    if stated is None:
        return "The repeats are equal, so the noise is taken to be less than their last digit."
    return f"The noise has the stated sd of {_size(stated, unit)}."


def _size(size: Amount, unit: str) -> str:
    return f"{size} {'' if size.percent else unit}".rstrip()


def _spread(analysis: Analysis, ratio: float) -> str:
    data = analysis.data
    source = "the simulator's runs" if data.simulated.run_variance is not None else "the stated noise"
    opening = (
        "The mean agrees but the spread does not" if only_spread_differs(analysis) else "The spread is wrong"
    )
    note = f"{opening}: the observations' sd is {ratio:.2g} times that of {source}."
    if data.model.noise_sd is not None:
        return note
    advice = "If the measurements have noise of their own, state it." if ratio > 1 else "Are they averages?"
    return f"{note} {advice}"

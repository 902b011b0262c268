"""From a calibration's runs to its result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from dfk_core.calibration import findings
from dfk_core.calibration.batches import emulator_doubt
from dfk_core.calibration.fits import best_run, describe_fits
from dfk_core.calibration.model import CalibratedModel
from dfk_core.calibration.posterior import Memory, Posterior
from dfk_core.calibration.problem import Problem, Runs
from dfk_core.calibration.results import Calibration, Parameter
from dfk_core.calibration.setup import Setup
from dfk_core.calibration.verdict import judge
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.model import one_thread
from dfk_core.words import counted, describe_site

# Above this doubt in the log likelihood, the emulator's error is a noticeable part of the intervals.
_NOTICEABLE_DOUBT = 1.0


def infer(
    problem: Problem, table: pd.DataFrame, memory: Memory | None, rng: np.random.Generator
) -> tuple[Posterior, Array, Array, float]:
    """The posterior, its converged draws (m, p), its mode (p,) and the draws' R-hat.

    A quick pass first finds where the posterior is, so that the emulators can be made precise there.
    """
    runs = Runs(problem, table)
    posterior = Posterior(problem, runs, memory, rng, quick=True)
    sketch = posterior.sketch()
    memory = posterior.memory(posterior.mode(sketch.points, sketch.values), sketch.points)
    in_sets = not any(emulator.process.design.sites.size for emulator in posterior.emulators.values())
    emulators = posterior.emulators if in_sets else None
    posterior = Posterior(problem, runs, memory, rng, quick=False, emulators=emulators)
    points, values, r_hat = posterior.converged()
    main = findings.separate_modes(points, problem.parameters)[0]
    return posterior, points, posterior.mode(points[main], values[main]), r_hat


def conclude(setup: Setup, table: pd.DataFrame, memory: Memory | None = None) -> Calibration:
    """Calibrate on a table with one row for each run, and judge the result."""
    problem, space = setup.problem, setup.problem.parameters
    rng = np.random.default_rng(problem.seed)
    with one_thread():
        posterior, points, mode, r_hat = infer(problem, table, memory, rng)
        judgement = judge(posterior, points, mode, setup.holdout, setup.keywords, rng)
        misfits = {
            name: detail.reason
            for name, detail in judgement.form.responses.items()
            if detail.verdict == "invalid"
        }
        best = best_run(posterior)
        fits, next_measurement = describe_fits(posterior, points, mode, best, misfits, rng)
        doubt = emulator_doubt(posterior, points)
    separate = findings.separate_modes(points, space)
    modes = findings.describe_modes(points, separate, space)
    parameters = findings.describe_parameters(points, separate, space)
    sentences = [*_form_sentences(misfits, parameters, problem), *findings.sentences(parameters, modes)]
    where = f" at {describe_site(next_measurement.at)}" * bool(next_measurement.at)
    sentences.append(f"The measurement that would help most is of {next_measurement.response}{where}.")
    held = np.any(setup.holdout.folds, axis=0)
    runs = posterior.runs
    kept = runs.table[[*problem.space.names, *problem.responses]].copy()
    kept.loc[~runs.ok, problem.responses] = np.nan
    unknowns = {name: likelihood.drawn.tolist() for name, likelihood in posterior.likelihoods.items()}
    return Calibration(
        parameters=parameters,
        best=runs.table[space.names].iloc[[best]].to_dict("records")[0],
        runs=runs.spent,
        holdout={
            "method": setup.holdout.method,
            "description": setup.holdout.description,
            "rows": int(held.sum()),
        },
        discrepancy=problem.discrepancy,
        findings=sentences,
        warnings=list(
            dict.fromkeys(
                [*setup.notes, *_warnings(posterior, points, doubt), *judgement.validation.warnings]
            )
        ),
        modes=modes,
        next_measurement=next_measurement,
        r_hat=r_hat,
        emulator_doubt=doubt,
        responses=fits,
        validation=judgement.validation,
        samples=space.decode(points),
        model=CalibratedModel(
            problem, kept, points, replace(posterior.memory(mode, points), unknowns=unknowns)
        ),
    )


def _form_sentences(misfits: dict[str, str], parameters: dict[str, Parameter], problem: Problem) -> list[str]:
    cause = "the model's form is wrong"
    if any(parameter.at_bound for parameter in parameters.values()):
        cause = "a range is too narrow or the model's form is wrong"
    sentences = [
        f"No values in these ranges fit {name}, so {cause}. At the best of them: {reason}"
        for name, reason in misfits.items()
    ]
    if misfits and not problem.discrepancy:
        sentences.append("The intervals assume a model of the right form, so they are too narrow.")
    return sentences


def _warnings(posterior: Posterior, points: Array, doubt: float) -> list[str]:
    problem, runs = posterior.problem, posterior.runs
    notes = []
    if where := posterior.failing.description():
        notes.append(
            f"The simulator failed {where} ({counted(int(np.sum(~runs.ok)), 'failed run')}). Those values "
            "are left out of the posterior, though the real system may have them."
        )
    for i, factor in enumerate(problem.parameters.factors):
        tried = runs.unit[runs.ok, i]
        beyond = np.mean((points[:, i] < tried.min() - 0.05) | (points[:, i] > tried.max() + 0.05))
        if beyond > 0.25 and not factor.categorical and doubt > _NOTICEABLE_DOUBT:
            notes.append(
                f"The posterior of '{factor.name}' lies beyond the values that were run. Run it there."
            )
    if doubt > _NOTICEABLE_DOUBT:
        notes.append(
            "The emulator's error widens the intervals. More runs near the estimates would narrow them."
        )
    if problem.discrepancy and len(problem.sites) == 1 and problem.index is None:
        notes.append(
            "With measurements at one site, a discrepancy cannot be told from a change in the parameters, so "
            "the intervals rest on its prior. Measure at other settings, or turn the discrepancy off."
        )
    return notes

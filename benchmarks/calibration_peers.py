"""Our posterior, surmise's at the same number of runs, and emcee's on the simulator itself.

python benchmarks/calibration_peers.py FOLDER    # about 3 minutes, on an idle machine

It needs surmise and emcee. FOLDER is as for calibration_published.py.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import emcee
import numpy as np
import surmise
from calibration_problems import Case, drawn_case, peaks
from calibration_published import ball_case, nist_case
from figures import publish, table
from scipy import optimize, stats

from dfk_core.calibration.conclude import infer

WALKERS = 32
MOST_STEPS = 20_000
# A chain is long enough at this many autocorrelation times, as emcee's manual advises.
LENGTH = 50
# The settings of surmise's own tests, which are on the quick side.
SURMISE_SAMPLER = {
    "sampler": "PTLMC",
    "theta0": None,
    "nSamples": 800,
    "nChains": 8,
    "samplesPerChain": 100,
    "nTemperatures": 4,
    "maxTemperature": 30,
    "verbose": False,
}


def cases(folder: Path) -> dict[str, Case]:
    """Each run gives a whole curve, and the noise is declared, since surmise needs both."""
    found = {
        "ball drop": replace(ball_case(folder), curve=True, noise_sd=0.07),
        "Misra1a": replace(nist_case(folder, "Misra1a", True), noise_sd=0.10188),
        "Chwirut2": replace(nist_case(folder, "Chwirut2", True), noise_sd=3.1717),
    }
    for count in (2, 4, 8):
        case, _, sd = drawn_case("curve", count, peaks, np.random.default_rng([7, count]))
        found[f"peaks, {count} parameters"] = replace(case, noise_sd=sd)
    return found


def ours(case: Case) -> tuple[np.ndarray, int]:
    setup = case.set_up(0)
    runs, memory = case.run_batches(setup)
    return infer(setup.problem, runs, memory, np.random.default_rng(0))[1], len(runs)


def in_units(case: Case, unit: np.ndarray) -> np.ndarray:
    return case.ranges[:, 0] + np.ptp(case.ranges, axis=1) * unit


def with_surmise(case: Case, runs: int) -> np.ndarray:
    """Its emulator PCGPwM on a Latin hypercube, and its calibrator directbayeswoodbury."""
    rng, width = np.random.default_rng(0), len(case.ranges)
    surmise.set_RNG(rng)

    class Prior:
        @staticmethod
        def lpdf(unit: np.ndarray) -> np.ndarray:
            return np.where(((unit >= 0) & (unit <= 1)).all(axis=1, keepdims=True), 0.0, -np.inf)

        @staticmethod
        def lpdf_grad(unit: np.ndarray) -> np.ndarray:
            return np.zeros(unit.shape)

        @staticmethod
        def rnd(count: int) -> np.ndarray:
            return rng.random((count, width))

    unit = stats.qmc.LatinHypercube(width, seed=rng).random(runs)
    rows = np.arange(len(case.x), dtype=float)[:, None]
    outputs = case.model(case.x, in_units(case, unit)).T
    emulator = surmise.emulator(x=rows, theta=unit, f=outputs, method="PCGPwM")
    calibrator = surmise.calibrator(
        x=rows,
        y=case.y,
        yvar=np.full(len(case.y), case.noise_sd**2),
        thetaprior=Prior,
        args=SURMISE_SAMPLER,
        emu=emulator,
        method="directbayeswoodbury",
    )
    return calibrator.info["thetarnd"]


def with_emcee(case: Case) -> tuple[np.ndarray, int]:
    """Draws, and the runs that they took. The walkers start about the optimum, as its manual advises."""
    rng, width, runs = np.random.default_rng(0), len(case.ranges), 0

    def log_posterior(unit: np.ndarray) -> np.ndarray:
        nonlocal runs
        inside = ((unit >= 0) & (unit <= 1)).all(axis=1)
        runs += int(inside.sum())
        values = np.full(len(unit), -np.inf)
        values[inside] = case.log_likelihood(in_units(case, unit[inside]))
        return values

    tried = rng.random((10 * WALKERS, width))
    best = tried[np.argmax(log_posterior(tried))]
    top = optimize.minimize(
        lambda unit: -log_posterior(unit[None])[0], best, bounds=[(1e-3, 1 - 1e-3)] * width
    ).x
    start = emcee.State(top + 1e-4 * rng.standard_normal((WALKERS, width)))
    sampler = emcee.EnsembleSampler(WALKERS, width, log_posterior, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    while sampler.iteration < MOST_STEPS:
        start = sampler.run_mcmc(start, max(300, sampler.iteration // 4))
        if (
            sampler.iteration
            > LENGTH * sampler.get_autocorr_time(discard=sampler.iteration // 4, tol=0).max()
        ):
            break
    return sampler.get_chain(discard=sampler.iteration // 4, flat=True), runs


def distance(draws: np.ndarray, exact: np.ndarray) -> float:
    """The largest Wasserstein distance between a parameter's two posteriors, in the exact one's sds."""
    return max(stats.wasserstein_distance(a, b) / b.std() for a, b in zip(draws.T, exact.T, strict=True))


def timed(function: Callable, *arguments: object) -> tuple:
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def compare(case: Case) -> list:
    exact = (case.exact(np.random.default_rng(1), 8000) - case.ranges[:, 0]) / np.ptp(case.ranges, axis=1)
    (draws, runs), seconds = timed(ours, case)
    theirs, their_seconds = timed(with_surmise, case, runs)
    (chain, chain_runs), chain_seconds = timed(with_emcee, case)
    gaps = [distance(each, exact) for each in (draws, theirs, chain)]
    missed = {
        "surmise is closer": gaps[1] <= gaps[0],
        "over half of surmise's time": seconds > their_seconds / 2,
        "over 0.2 sd from emcee": distance(draws, chain) > 0.2,
        "over a hundredth of emcee's runs": runs > chain_runs / 100,
    }
    return [
        f"{runs} / {runs} / {chain_runs:,}",
        " / ".join(f"{gap:.2f}" for gap in gaps),
        f"{seconds:.1f} / {their_seconds:.1f} / {chain_seconds:.1f}",
        "; ".join(loss for loss, happened in missed.items() if happened) or "none",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", help="one problem's name, for a trial that writes nothing")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    problems = cases(options.folder)
    ours(problems["ball drop"])  # The first call pays for imports.
    rows = [[name, *compare(case)] for name, case in problems.items() if options.only in (None, name)]
    publish(
        "calibration-peers",
        "Calibration against surmise and emcee",
        f"Each cell gives dfk / surmise {surmise.__version__} / emcee {emcee.__version__}. A run gives a "
        "whole curve, the noise is declared, and there is no discrepancy term. The distance is the largest "
        "Wasserstein distance from a parameter's exact posterior, in its sds; sampling alone gives about "
        "0.05. The exact posterior is 8,000 draws by our sampler on the simulator itself, which emcee "
        "checks.",
        table(["problem", "runs", "distance", "CPU seconds", "our losses"], rows),
        "We choose our runs in batches and stop when they suffice, and our time includes every refit. "
        "surmise gets the same number of runs as one Latin hypercube, and uses PCGPwM, directbayeswoodbury "
        f"and its PTLMC sampler, set as in its own tests. emcee runs {WALKERS} walkers on the simulator, "
        f"from the optimum, for {LENGTH} autocorrelation times. "
        "These simulators cost microseconds, so emcee's time is nearly all its own.",
        save=options.only is None,
        command="calibration_peers.py FOLDER",
    )


if __name__ == "__main__":
    main()

"""The accuracy part of kriging.py: our errors beside the peers'."""

import numpy as np
from figures import table
from kriging_functions import FUNCTIONS
from kriging_peers import AXES, LIBRARIES, OURS, applies, remembered, verdict
from kriging_physics import FAMILIES
from scipy.stats import gmean

# egobox and hetGPy take minutes for 400 runs, and SMT for 100.
PEERS = {100: [name for name in LIBRARIES if name not in (OURS, AXES, "SMT")]}
PEERS[400] = [name for name in PEERS[100] if name not in ("egobox", "hetGPy")]
DESIGNS = {100: 2, 400: 1}
METHOD = (
    "Each cell is the RMSE of the mean response at 2,048 random points, as a geometric mean over Latin "
    f"hypercubes ({DESIGNS[100]} of 100 runs, {DESIGNS[400]} of 400), with the share that 95% intervals "
    "cover in brackets. The peers are told which responses are noisy, and we are not. scikit-learn gets "
    "the likeliest of four fits: a Gaussian and a Matern 5/2 kernel, each from short and from long length "
    "scales. libKriging and OpenTURNS use Matern 5/2, and the others their defaults. A fit is cut off at "
    f'60 s. "{AXES}" is `Kriging(structure="axes")`, the emulator without learned directions.\n\n'
    "The emulator was developed on the development responses alone, so the held-out ones are the fair "
    "test. A rotated function is a standard one on randomly turned axes."
)


def sections(options):
    families = {title: functions[:: 12 if options.quick else 1] for title, functions in FAMILIES.items()}
    yield METHOD
    for title, functions in families.items():
        standard = functions[0].name in FUNCTIONS
        for runs in [100] if options.quick else DESIGNS:
            peers = [] if standard and runs > 100 else PEERS[runs]
            results = {f.name: measure(f, runs, [OURS, AXES, *peers], options.cache) for f in functions}
            conclusion = beside_axes(results) if standard else beside_peers(results)
            yield f"## {title}, {runs} runs\n\n{errors_table(functions, results)}\n\n{conclusion}"


def measure(function, runs, libraries, cache):
    """For each library, its RMSE and coverage, or a word for why it has none."""
    found = dict.fromkeys(libraries, "")
    for library in libraries:
        if not applies(library, function):
            continue
        trials = [remembered(cache, library, function, runs, seed) for seed in range(DESIGNS[runs])]
        lost = [trial for trial in trials if isinstance(trial, str)]
        if lost:
            found[library] = lost[0]
        else:
            rmse = gmean([trial["rmse"] for trial in trials])
            found[library] = rmse, np.mean([trial["coverage"] for trial in trials])
    return found


def over_best_peer(found):
    peers = [cell[0] for name, cell in found.items() if name not in (OURS, AXES) and isinstance(cell, tuple)]
    return found[OURS][0] / min(peers) if peers else None


def errors_table(functions, results):
    rows = []
    for function in functions:
        found = results[function.name]
        cells = [
            cell if isinstance(cell, str) else "{:.3g} ({:.0%})".format(*cell) for cell in found.values()
        ]
        ratio = over_best_peer(found)
        rows.append([function.name, function.d, function.kind, *cells, *([f"{ratio:.2g}"] if ratio else [])])
    heads = ["response", "factors", "kind", *found, "ratio to the best peer"]
    return table(heads[: len(rows[0])], rows)


def beside_peers(results):
    ratios = {name: over_best_peer(found) for name, found in results.items()}
    mean, worst = gmean(list(ratios.values())), max(ratios, key=ratios.get)
    physical = gmean([ratio for name, ratio in ratios.items() if not name.startswith("rotated")])
    return (
        f"The ratios' geometric mean is {mean:.2f} (target 0.5: {verdict(mean <= 0.5)}), and {physical:.2f} "
        f"without the rotated functions. The largest is {ratios[worst]:.2f}, for {worst} "
        f"(target 1.1: {verdict(ratios[worst] <= 1.1)})."
    )


def beside_axes(results):
    ratios = {name: found[OURS][0] / found[AXES][0] for name, found in results.items()}
    mean, worst = gmean(list(ratios.values())), max(ratios, key=ratios.get)
    return (
        f"These functions suit the axes. With learned directions the RMSE is {mean:.2f} times as large in "
        f"the geometric mean, and at most {ratios[worst]:.2f} times, for {worst} "
        f"(target 1.1: {verdict(ratios[worst] <= 1.1)})."
    )

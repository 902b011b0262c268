"""The accuracy part of kriging.py. None of it needs a quiet machine."""

import numpy as np
from figures import table
from kriging_functions import FUNCTIONS
from kriging_peers import LIBRARIES, OURS, OVER_THE_LIMIT, applies, remembered, trial, verdict

from dfk_core import SFFLHD, Kriging
from dfk_core.design.adaptive import next_batch
from dfk_core.sensitivity import sobol_indices


def sections(options):
    functions = list(FUNCTIONS.values())[:: 11 if options.quick else 1]
    for runs, seeds in [(48, 1)] if options.quick else [(128, 3), (512, 2)]:
        yield errors(functions, runs, range(seeds), options.cache)
    yield coverage(functions, {0: 2} if options.quick else {0: 30, 128: 10, 512: 5})
    yield adaptive(functions, range(1 if options.quick else 5))
    yield sobol(range(1 if options.quick else 20))


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def errors(functions, runs, seeds, cache):
    rows, ratios = [], {}
    for function in functions:
        cells, rmse = [], {}
        for library in LIBRARIES:
            if not applies(library, function):
                cells.append("")
                continue
            # SMT takes up to 15 s for 128 points, and far longer for 512.
            if library == "SMT" and runs > 128:
                cells.append("not run")
                continue
            results = [remembered(cache, library, function, runs, seed) for seed in seeds]
            if lost := [result for result in results if isinstance(result, str)]:
                cells.append(OVER_THE_LIMIT if OVER_THE_LIMIT in lost else lost[0])
                continue
            rmse[library] = geometric_mean([result["rmse"] for result in results])
            cells.append(f"{rmse[library]:.3g} ({np.mean([result['coverage'] for result in results]):.0%})")
        ratios[function.name] = rmse.pop(OURS) / min(rmse.values())
        rows.append([function.name, function.d, function.kind, *cells, f"{ratios[function.name]:.2g}"])
    mean, worst = geometric_mean(list(ratios.values())), max(ratios, key=ratios.get)
    return (
        f"## Error after {runs} runs\n\n"
        f"RMSE of the mean response at 4,096 random points, as a geometric mean over {len(seeds)} Latin "
        "hypercubes, and in brackets the share that 95% intervals cover. A fit is cut off at 60 s. "
        "The peers are told which functions are noisy, and otherwise keep their defaults, with an "
        "anisotropic Gaussian kernel for scikit-learn and Matern 5/2 for libKriging. From its one start, "
        "scikit-learn often ends at a constant on the rough functions.\n\n"
        + table(["function", "factors", "kind", *LIBRARIES, "ratio to the best peer"], rows)
        + f"\n\nThe ratios' geometric mean is {mean:.2f} (target 0.8: {verdict(mean <= 0.8)}) and their "
        f"median {np.median(list(ratios.values())):.2f}. The largest is {ratios[worst]:.2f}, for {worst} "
        f"(target 1.15: {verdict(ratios[worst] <= 1.15)})."
    )


def coverage(functions, designs):
    rows, outside = [], []
    for function in functions:
        rows.append([function.name])
        for runs, count in designs.items():
            size = runs or 10 * function.d * function.replicates
            shares = [trial(OURS, function, size, seed, 2048)["coverage"] for seed in range(count)]
            rows[-1].append(f"{np.mean(shares):.2%} ({min(shares):.0%})")
            if not 0.90 <= np.mean(shares) <= 0.99:
                outside.append(f"{function.name} at {size} runs")
    heads = [
        f"{f'{runs} runs' if runs else '10 points a factor'}, {n} designs" for runs, n in designs.items()
    ]
    return (
        "## Coverage of 95% intervals\n\nThe mean over Latin hypercubes, and in brackets the worst one.\n\n"
        + table(["function", *heads], rows)
        + f"\n\nThe target is a mean of 90-99%: {verdict(not outside)}"
        + (f" for {', '.join(outside)}." if outside else ".")
    )


def learning_curves(function, seed):
    """RMSE after 128 sFFLHD runs, and after each adaptive batch up to 160 runs or to that RMSE."""
    rng, design = np.random.default_rng(seed), SFFLHD(dimensions=function.d, batch_size=8, seed=seed)
    points, truth = function.test_set(4096)

    def rmse(model):
        return np.sqrt(np.mean((model.predict(points) - truth) ** 2))

    X = np.vstack([design.next_batch() for _ in range(16)])
    y = function.run(X, rng)
    goal, X, y, model, curve = rmse(Kriging().fit(X, y)), X[:8], y[:8], Kriging(), {}
    while True:
        curve[len(X)] = rmse(model.refit(X, y))
        if len(X) >= 160 or curve[len(X)] <= goal:
            return goal, curve
        # Under noise, runs on the cube's faces pin the slopes down best. Without it they are wasted.
        push = 0.05 if function.noise_sd else 0.0
        candidates = np.clip(rng.uniform(-push, 1 + push, (1024, function.d)), 0, 1)
        batch = next_batch([model], candidates, 8, replicate=bool(function.noise_sd), seed=len(X))
        X, y = np.vstack([X, batch]), np.append(y, function.run(batch, rng))


def runs_needed(function, seed):
    goal, curve = learning_curves(function, seed)
    return max(curve) if curve[max(curve)] <= goal else np.inf


def adaptive(functions, seeds):
    def shown(runs):
        return f"{runs:.0f}" if np.isfinite(runs) else "over 160"

    needed = {f.name: sorted(runs_needed(f, seed) for seed in seeds) for f in functions}
    median = np.median([np.median(runs) for runs in needed.values()])
    rows = [[name, shown(np.median(runs)), ", ".join(map(shown, runs))] for name, runs in needed.items()]
    return (
        "## Adaptive batches\n\nRuns after which adaptive batches of 8, from one sFFLHD batch, first "
        "reach the RMSE of 128 sFFLHD runs.\n\n"
        + table(["function", "median", "each seed"], rows)
        + f"\n\nThe median over the functions is {shown(median)} runs (target 100: {verdict(median <= 100)})."
    )


def sobol(seeds):
    # Closed form for a = 7 and b = 0.1 (Ishigami and Homma 1990).
    alone, both = np.array([0.5 * (1 + 0.02 * np.pi**4) ** 2, 49 / 8, 0]), 0.01 * np.pi**8 * 8 / 225
    exact = np.concatenate([alone, alone + both * np.array([1, 0, 1])]) / (alone.sum() + both)
    rows = []
    for runs in (50, 200):
        found = [sobol_indices(Kriging().fit(*FUNCTIONS["Ishigami"].data(runs, s)), seed=s) for s in seeds]
        estimate, lower, upper = (
            np.array([[*getattr(f, f"first{end}"), *getattr(f, f"total{end}")] for f in found])
            for end in ("", "_lower", "_upper")
        )
        worst = np.abs(estimate - exact).max()
        covered, width = np.mean((lower <= exact) & (exact <= upper)), np.mean(upper - lower)
        rows.append([runs, f"{worst:.4f}", f"{covered:.0%}", f"{width:.4f}"])
    return (
        f"## Sobol indices\n\nIshigami's first-order and total indices, over {len(seeds)} designs.\n\n"
        + table(["runs", "largest error", "intervals that cover", "mean width"], rows)
        + f"\n\nThe target is 0.02 from 200 runs: {verdict(worst <= 0.02)}."
    )

"""The coverage part of kriging.py: whether 95% intervals hold, design by design."""

import numpy as np
from figures import table
from kriging_peers import OURS, TEST_POINTS, trial, verdict
from kriging_physics import FAMILIES


def sections(options):
    for title, functions in FAMILIES.items():
        if options.quick:
            yield coverage(title, functions[-1:], {0: 2})
        else:
            yield coverage(title, functions, {0: 10, 100: 10})


def coverage(title, functions, designs):
    """`designs` maps a number of runs, or 0 for ten points a factor, to a number of designs."""
    rows, outside, every_share = [], [], []
    for function in functions:
        rows.append([function.name])
        for runs, count in designs.items():
            size = runs or 10 * function.d * function.replicates
            shares = [trial(OURS, function, size, seed, TEST_POINTS)["coverage"] for seed in range(count)]
            sound = np.array(shares) >= 0.8
            rows[-1] += [f"{np.mean(shares):.1%} ({min(shares):.0%})", f"{sound.sum()} of {count}"]
            every_share += shares
            if not 0.90 <= np.mean(shares) <= 0.99:
                outside.append(f"{function.name} at {size} runs")
    heads = ["response"]
    for runs in designs:
        heads += [f"{runs} runs" if runs else "10 points a factor", "designs that cover 80%"]
    sound = np.mean(np.array(every_share) >= 0.8)
    return (
        f"## {title}\n\nThe share of 2,048 random points that the 95% intervals cover, as the mean over "
        "Latin hypercubes, and in brackets in the worst one.\n\n"
        + table(heads, rows)
        + f"\n\nThe target is a mean of 90-99% for every response: {verdict(not outside)}"
        + (f" for {', '.join(outside)}. " if outside else ". ")
        + f"Of all {len(every_share):,} designs, {sound:.1%} cover at least 80% "
        f"(target 90%: {verdict(sound >= 0.9)})."
    )

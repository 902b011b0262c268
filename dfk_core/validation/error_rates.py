"""The worst error rates over all scenarios of the study in docs/figures/error-rates.md, which writes them."""

FALSE_ALARMS = 9.0
"""The greatest percentage of right models that were called invalid."""

FALSE_PASSES = 92.5
"""The greatest percentage of models beyond the tolerance that were called valid."""

BROAD_FALSE_PASSES = 7.0
"""The same, among faults that cover at least a tenth of the sites."""

SENTENCE = (
    f"In the worst scenario of our study on synthetic data, at a level of 5%, {FALSE_ALARMS:g}% of right "
    "models were called invalid. Of models that were just beyond the tolerance over a tenth of the sites or "
    f"more, up to {BROAD_FALSE_PASSES:g}% were called valid. Narrower faults look like noise, and up to "
    f"{FALSE_PASSES:g}% of those passed."
)

"""The worst error rates over all scenarios of the study in docs/figures/error-rates.md."""

FALSE_ALARMS = 8.2
"""The greatest percentage of right models that were called invalid."""

FALSE_PASSES = 12.2
"""The greatest percentage of models beyond the tolerance that were called valid."""

SENTENCE = (
    f"In the worst scenarios of our study on synthetic data, at a level of 5%, {FALSE_ALARMS:g}% of right "
    f"models were called invalid, and {FALSE_PASSES:g}% of models beyond the tolerance were called valid."
)

# A rough deterministic test function, checked against synthetic measurements that it fails to match.
name: rastrigin
seed: 1
factors:
  x1: {low: -5.12, high: 5.12}
  x2: {low: -5.12, high: 5.12}
responses: [y]
simulator: {builtin: rastrigin}
design: {method: sfflhd, batch_size: 16}
stop: {max_runs: 128, cv_improvement: 7.5}
validation:
  # Synthetic: this model plus noise of standard deviation 0.5, twice at each of 16 sites, plus a bias
  # of 2 * x1 wherever x1 is above 0. The verdict should be "invalid", on that side.
  observations: synthetic_observations.csv
  tolerance: 3

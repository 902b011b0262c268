factors:
  rate: {low: 0.2, high: 0.4}
  size: {low: 1, high: 2}
index: date
responses: [level, peak]
simulator: {python: "model.py:simulate", deterministic: true}
design: {batch_size: 12}
stop: {max_runs: 12}
validation: {observations: seen.csv, tolerance: 0.05, noise_sd: 0.005}

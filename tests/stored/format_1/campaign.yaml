# A sample of store format 1. The observations are synthetic.
name: sample
factors:
  a: {low: 0.1, high: 2, scale: log}
  n: {low: 1, high: 4, type: integer}
  kind: {levels: [a, b]}
responses: [y]
simulator: {python: model.py:simulate}
stop: {max_runs: 16}
validation: {observations: seen.csv, replications: 5}

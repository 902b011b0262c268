name: rastrigin
seed: 1
factors:
  x1: {low: -5.12, high: 5.12}
  x2: {low: -5.12, high: 5.12}
responses: [y]
simulator: {builtin: rastrigin}
design: {method: adaptive, batch_size: 6}
stop: {max_runs: 18, cv_improvement: 7.5}

name: municipal_monte_carlo
seed: 1
factors:
  interest_rate: {low: 0.04, high: 0.08}
  savings: {low: 100, high: 600, unit: $1000/year}
responses: [npv]
units: {npv: $1000}
simulator: {builtin: municipal_monte_carlo}
design: {method: dfk, batch_size: 2, max_replications: 4}
stop: {max_runs: 56}

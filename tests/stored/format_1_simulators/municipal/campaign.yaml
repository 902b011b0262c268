name: municipal
seed: 1
factors:
  first_cost: {low: 5860, high: 8160, unit: $1000}
  interest_rate: {low: 0.04, high: 0.08}
  savings: {low: 100, high: 600, unit: $1000/year}
  inflation_rate: {low: 0.01, high: 0.05}
responses: [npv]
units: {npv: $1000}
simulator: {builtin: municipal}
design: {method: factorial}
stop: {max_runs: 28}

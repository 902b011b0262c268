name: manufacturing_monte_carlo
seed: 1
factors:
  investment:
    distribution: triang
    parameters: {c: 0.5, loc: 8000, scale: 4000}
    unit: $1000
  overhead:
    distribution: triang
    parameters: {c: 0.5, loc: 1560, scale: 780}
    unit: $1000/year
  life: {low: 8, high: 12, type: integer, unit: years}
responses: [npv]
units: {npv: $1000}
simulator: {builtin: manufacturing_monte_carlo, replications: 4}
design: {method: sfflhd, batch_size: 8}
stop: {max_runs: 8}

# The flexible manufacturing system's net present value, with distributions for its inputs.
name: manufacturing_monte_carlo
seed: 1
factors:   # the other seven inputs are drawn anew in each run
  investment: {distribution: triang, parameters: {c: 0.5, loc: 8000, scale: 4000}, unit: $1000}
  overhead: {distribution: triang, parameters: {c: 0.5, loc: 1560, scale: 780}, unit: $1000/year}
  life: {low: 8, high: 12, type: integer, unit: years}
responses: [npv]
units: {npv: $1000}
simulator: {builtin: manufacturing_monte_carlo, replications: 4}
design: {method: sfflhd, batch_size: 8}
stop: {max_runs: 512, rimse_improvement: 7.5}

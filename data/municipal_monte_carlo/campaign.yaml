# The municipal building's net present value when its first cost and inflation are drawn at random.
name: municipal_monte_carlo
seed: 1
factors:   # an input that is not listed here is drawn anew in each run
  interest_rate: {low: 0.04, high: 0.08}
  savings: {low: 100, high: 600, unit: $1000/year}
responses: [npv]
units: {npv: $1000}
simulator: {builtin: municipal_monte_carlo}
design: {method: dfk, batch_size: 4, precision: 10%}
stop: {max_runs: 1500, target_error: 3%}

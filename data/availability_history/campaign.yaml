# The fleet's vehicles day by day through a surge of breakdowns: a response that is a curve.
name: availability history
seed: 1
factors:
  personnel: {low: 2, high: 8, type: integer}
  vehicles_per_person: {low: 5, high: 10}
  surge_breakdown_rate: {low: 0.2, high: 0.6, unit: 1/day}   # from day 10 to day 30
  repair_scale: {low: 0.1, high: 0.5, unit: days}
index: day
responses: [vehicles_available]
units: {vehicles_available: vehicles}
simulator:
  builtin: availability_history
  # constants: {surge_days: 25}   # a model whose surge lasts longer than the records show
design: {method: sfflhd, batch_size: 16}
stop: {max_runs: 128, target_error: 5%}
validation:
  # Synthetic: 50 days of this same model for each of 4 fleets. No real fleet was measured.
  observations: synthetic_observations.csv

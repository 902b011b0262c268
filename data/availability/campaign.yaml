# A discrete-event model of a vehicle fleet's availability, checked against synthetic fleet records.
name: availability
seed: 1
factors:
  personnel: {low: 2, high: 8, type: integer}
  vehicles_per_person: {low: 5, high: 10}
  breakdown_rate: {low: 0.007143, high: 0.07143, unit: 1/day}   # one in 140 days to one in 14
  maintenance_cycle: {low: 90, high: 120, type: integer, unit: days}
  p_standard_maintenance: {low: 0.92, high: 0.98}
  p_standard_repair: {low: 0.76, high: 0.84}
  repair_scale: {low: 0.1, high: 0.5, unit: days}
  repair_shape: {low: 1.5, high: 5}
responses: [vehicles_available]
units: {vehicles_available: vehicles}
simulator:
  builtin: availability
  # constants: {repair_time_factor: 1.5}   # a model with slower repairs than the records show
design: {method: sfflhd, batch_size: 8}
stop: {max_runs: 256, target_error: 2%, rimse_improvement: 7.5}
validation:
  # Synthetic: one year of this same model for each of 12 fleets. No real fleet was measured.
  observations: synthetic_observations.csv
  tolerance: 2%
  alpha: 0.05

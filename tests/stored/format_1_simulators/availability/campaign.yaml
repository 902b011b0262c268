name: availability
seed: 1
factors:
  personnel: {low: 2, high: 8, type: integer}
  vehicles_per_person: {low: 5, high: 10}
  breakdown_rate: {low: 0.007143, high: 0.07143, unit: 1/day}
  maintenance_cycle: {low: 90, high: 120, type: integer, unit: days}
  p_standard_maintenance: {low: 0.92, high: 0.98}
  p_standard_repair: {low: 0.76, high: 0.84}
  repair_scale: {low: 0.1, high: 0.5, unit: days}
  repair_shape: {low: 1.5, high: 5}
responses: [vehicles_available]
units: {vehicles_available: vehicles}
simulator: {builtin: availability}
design: {method: sfflhd, batch_size: 8}
stop: {max_runs: 4}
validation: {observations: seen.csv}

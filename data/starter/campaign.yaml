# A small Python model of a pump, with synthetic measurements: the one to copy for your own simulator.
name: pump
seed: 1
factors:
  flow: {low: 20, high: 60, unit: m3/h}
  speed: {low: 1800, high: 2400, type: integer, unit: rpm}
  impeller: {levels: [cast, milled]}
responses: [efficiency]
units: {efficiency: points}   # percentage points
simulator:
  python: model.py:simulate
  timeout: 60
stop: {max_runs: 64, rimse_improvement: 7.5}
validation:
  # Synthetic: model.py itself, with seeds 1000 to 1023. No real pump was measured.
  observations: synthetic_observations.csv
  tolerance: 3

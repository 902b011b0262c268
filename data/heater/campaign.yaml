# A heated block with two unknown parameters, calibrated on synthetic temperature records.
name: heater
seed: 1
factors:
  power: {low: 20, high: 50, unit: W}
parameters:
  conductance: {low: 0.5, high: 2, unit: W/K}
  capacity: {low: 200, high: 900, unit: J/K}
index: time
responses: [temperature]
units: {temperature: °C, time: s}
simulator:
  python: model.py:simulate
  deterministic: true
calibration: {max_runs: 120}
validation:
  # Synthetic: model.py with conductance 1.1 and capacity 450, plus noise. No real block was measured.
  observations: synthetic_observations.csv
  tolerance: 1.5

# A simulated field of zinc in soil, checked against synthetic samples that it was not given.
name: soil
seed: 1
factors:
  east: {low: 500000, high: 503000, unit: m}
  north: {low: 5400000, high: 5402000, unit: m}
responses: [zinc]
units: {zinc: mg/kg}
simulator:
  python: model.py:simulate
  files: [synthetic_survey.csv]
stop: {max_runs: 128}
validation:
  # Synthetic: 40 more samples of the random field that gave the survey. No real soil was measured.
  observations: synthetic_observations.csv
  # They all come from one field, so each of these seeds is run at every site.
  realisations: 99

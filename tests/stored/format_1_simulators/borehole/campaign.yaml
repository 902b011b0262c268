name: borehole
seed: 1
factors:
  well_radius: {low: 0.05, high: 0.15, unit: m}
  influence_radius: {low: 100, high: 50000, unit: m}
  upper_transmissivity: {low: 63070, high: 115600, unit: m2/year}
  upper_head: {low: 990, high: 1110, unit: m}
  lower_transmissivity: {low: 63.1, high: 116, unit: m2/year}
  lower_head: {low: 700, high: 820, unit: m}
  length: {low: 1120, high: 1680, unit: m}
  conductivity: {low: 9855, high: 12045, unit: m/year}
responses: [flow]
units: {flow: m3/year}
simulator: {builtin: borehole}
design: {method: sfflhd, batch_size: 8}
stop: {max_runs: 4}
validation: {observations: seen.csv, tolerance: 5}

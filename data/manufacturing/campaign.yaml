# The net present value of a flexible manufacturing system (Chaveesuk and Smith), on a fractional factorial.
name: manufacturing
seed: 1
factors:
  labor: {low: 1.04, high: 1.56, unit: $/part}
  material: {low: 0.88, high: 1.32, unit: $/part}
  overhead: {low: 1560, high: 2340, unit: $1000/year}
  tooling: {low: 240, high: 360, unit: $1000/year}
  inventory: {low: 25.2, high: 37.8, unit: $1000/year}
  investment: {low: 8000, high: 12000, unit: $1000}
  salvage: {low: 800, high: 1200, unit: $1000}
  tax_rate: {low: 0.36, high: 0.44}
  discount_rate: {low: 0.135, high: 0.165}
  life: {low: 8, high: 12, type: integer, unit: years}
responses: [npv]
units: {npv: $1000}
simulator: {builtin: manufacturing}
design: {method: factorial}   # the largest that fits: 3^(10-5) and the centre
stop: {max_runs: 257}

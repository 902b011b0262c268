factors:
  a: {low: 0, high: 1}
responses: [y]
stop: {max_runs: 2}
simulator:
  command: [./solver.sh, '{seed}']
  templates: [deck.txt.template]
  files: [offset.txt]
  constants: {gain: 2}
  env: {MODE: fast}
  timeout: 60

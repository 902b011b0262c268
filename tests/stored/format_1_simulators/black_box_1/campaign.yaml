factors:
  x: {low: 1, high: 243}
responses: [y]
stop: {max_runs: 2}
simulator: {builtin: black_box_1}

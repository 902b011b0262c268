factors:
  a: {low: 0, high: 1}
responses: [y]
stop: {max_runs: 2}
simulator: {manual: sheet.csv}

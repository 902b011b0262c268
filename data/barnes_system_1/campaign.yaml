# Barnes's System 1, from responses that already exist: a model that is right.
# The figures are from Table 46 of Barnes's 2012 thesis on design for kriging.
name: barnes_system_1
factors:
  x: {low: 1, high: 243, type: integer}
responses: [y]
simulator:
  table: simulated.csv
  deterministic: false   # one Monte Carlo response for each level
validation:
  observations: observed.csv
  tolerance: 5%

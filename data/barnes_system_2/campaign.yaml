# Barnes's System 2, from responses that already exist: a wrong model that the raw K-S test passes.
# The figures are from Table 54 of Barnes's 2012 thesis on design for kriging.
name: barnes_system_2
factors:
  x: {low: 1, high: 243, type: integer}
responses: [y]
simulator:
  table: simulated.csv
  deterministic: false   # one Monte Carlo response for each level
validation:
  observations: observed.csv
  tolerance: 5%

kind: adam
learning_rate: 5.0e-3
warm_up: 100
decay: 2.0
betas: [0.9, 0.999]
schedule: []  # pairs [length, factor on the rate], in place of warm_up and decay

kind: soap
learning_rate: 1.0e-2
warm_up: 100  # steps
decay: 2.0  # the rate falls as (1 - progress)^decay
betas: [0.95, 0.99]
refresh: 10  # steps between updates of the eigenbasis

head: prior  # prior, plain or paper
width: 48
depth: 3  # skip layers
activation: tanh  # or silu

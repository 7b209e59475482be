# null: the problem's own choice, which the report states.
width: null
depth: null  # skip layers
activation: null  # tanh or silu

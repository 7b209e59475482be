max_steps: null  # null: the problem's own choice
accelerator: auto  # auto, cpu or gpu
devices: 1
num_nodes: 1
precision: 32  # or 64
compile: auto  # auto: where the run is long enough to earn the time back
threads: 1  # for each process
checkpoint_seconds: 15
progress: true

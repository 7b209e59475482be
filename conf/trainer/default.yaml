max_steps: null  # null: the problem's own choice
accelerator: auto  # auto, cpu or gpu
devices: 1
num_nodes: 1
precision: 32  # or 64
compile: auto  # auto: where the run is long enough to earn the time back
threads: 1  # that torch gives to one operation; OMP_NUM_THREADS limits the cores of the whole run
checkpoint_seconds: 15
progress: true

defaults:
  - market: hull_white
  - curve: ${market}
  - mortality: table
  - contract: gmib
  - _self_

run_dir: null  # null: a new folder under runs/

defaults:
  - market: hull_white
  - curve: ${market}
  - mortality: table
  - contract: gmib
  - _self_

run_dir: null  # null: a new folder under runs/

bounds:
  method: strict  # or relaxed
  delta: 1.0  # relaxed: how far the yearly hazard may stray from the table's
  constraints: yearly  # relaxed: expected survival is the table's at each birthday, or only at `maturity`

# Pays income + max(fund - guarantee, 0) a year while alive.
defaults:
  - terms/default@_here_
  - _self_

kind: gmib

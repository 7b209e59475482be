# Pays max(fund, guarantee) at death.
defaults:
  - terms/default@_here_
  - _self_

kind: gmdb

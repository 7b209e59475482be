# Pays max(fund, guarantee) at death or at maturity.
defaults:
  - terms/default@_here_
  - _self_

kind: gmab_gmdb

# Pays max(fund, guarantee) at maturity.
defaults:
  - terms/default@_here_
  - _self_

kind: gmab

# Pays 1 at death. A maturity makes it a term assurance, and an endowment an endowment assurance.
defaults:
  - terms/traditional@_here_
  - _self_

death_benefit: 1.0

# Pays 1 at the end of each year lived.
defaults:
  - terms/traditional@_here_
  - _self_

age: 65
annuity: 1.0
annuity_start: 1

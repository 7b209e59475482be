# Pays the benefits of gmab, gmib and gmdb together.
defaults:
  - terms/default@_here_
  - _self_

kind: combined

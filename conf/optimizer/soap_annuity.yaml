# For a variable annuity's network, whose runs have fewer steps.
defaults:
  - soap
  - _self_

decay: 1.5
betas: [0.9, 0.98]

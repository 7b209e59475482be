# Two stages, which divide the steps by their shares.
defaults:
  - soap
  - _self_

share: 0.9
then:
  kind: lbfgs
  share: 0.1

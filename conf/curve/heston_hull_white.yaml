defaults:
  - flat

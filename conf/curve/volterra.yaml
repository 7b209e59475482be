defaults:
  - vasicek

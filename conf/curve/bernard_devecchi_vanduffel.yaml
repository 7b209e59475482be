# 2.5% a year, as a continuously compounded rate.
kind: flat
rate: 0.024692612590371414

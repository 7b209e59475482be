# 2.25% a year, as a continuously compounded rate.
kind: flat
rate: 0.022250608934819723

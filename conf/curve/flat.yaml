# A continuously compounded rate.
kind: flat
rate: 0.03

kind: flat
rate: 0.01

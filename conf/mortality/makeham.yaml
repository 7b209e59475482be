# Hazard a + b c^age, fitted to Belgian males in 2020 (Hainaut 2024, Table D.2). Gompertz's law has a = 0.
kind: makeham
a: 1.006349e-3
b: 2.790903e-7
c: 1.152292

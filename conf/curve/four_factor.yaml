# Belgian state bonds on 1 September 2023 (Hainaut 2024, Table D.1).
# Forward rate: level + (slope + curvature t) exp(-decay t).
kind: nelson_siegel
level: 0.040535
slope: 0.003652
curvature: -0.022349
decay: 0.449268

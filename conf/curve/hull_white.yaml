# The curve of Dupret and Motte. Forward rate: level + (slope + curvature t) exp(-decay t).
kind: nelson_siegel
level: -0.0105
slope: 0.02
curvature: 0.01125
decay: 0.015

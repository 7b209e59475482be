# Bond prices when dr = speed (level - r) dt + volatility dW under the pricing measure, from r = rate.
kind: vasicek
rate: 0.01
level: 0.02
speed: 0.5
volatility: 0.01

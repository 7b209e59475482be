# Hull-White, and a long-memory hazard on top of the mortality basis, lifted to five factors.
# The keys of the hazard are those under `model` in longevity.yaml; the values are Table 2 of
# Wang, Chiu and Wong (2020). The stock is our choice.
kind: volterra
stock_volatility: 0.2
stock_drift: null
rate_speed: 0.5
rate_volatility: 0.01
stock_rate_correlation: 0.0
kernel_exponent: 1.33
kernel_decay: 0.0
kernel_scale: 1.0
mortality_loading: 0.2
mortality_speed: 0.5
mortality_level: 0.0009
mortality_volatility: 0.01
mortality_start: 0.001
memory: null  # the factors today, as `pinn longevity` derives them from a history; null: no past

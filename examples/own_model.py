"""A market of your own: the stock's volatility wanders, and rises when the stock falls.

python examples/own_model.py [STEPS]
"""

import sys

import pinn
from closed_form import Contract, Makeham


class WanderingVolatility(pinn.Dynamics):
    states = ("fund", "log_volatility")
    start = {"log_volatility": -1.6}

    def short_rate(self, point):
        return 0.02

    def drift(self, point):
        return {"fund": (0.02 - point.fee) * point.fund, "log_volatility": -(point.log_volatility + 1.6)}

    def volatility(self, point):
        """Each state's loadings on two independent Brownian motions."""
        return {"fund": [point.log_volatility.exp() * point.fund, 0.0], "log_volatility": [-0.3, 0.4]}


problem = pinn.FeynmanKac(
    WanderingVolatility(),
    Contract(kind="gmab", age=60, maturity=5, fee=0.01),
    Makeham(a=1e-3, b=2.8e-7, c=1.15),
    domain={"fund": [0.5, 2], "maturity": [0, 10], "log_volatility": [-2.3, -0.9]},
    test_rows=50,
)
model = pinn.train(problem, max_steps=int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
print(model.price({"fund": [80, 100, 120], "guarantee": [100] * 3, "maturity": [2, 5, 10]}, check=True))

"""Our own problem and network, with the generator taken by nested autograd, as most PINN libraries do."""

import torch

from pinn import FeynmanKac
from pinn.dynamics.point import Point


def coefficients(policy, point):
    """What the equation needs at each point, beside the derivatives: [..., points]."""
    dynamics, zero = policy.dynamics, torch.zeros_like(point.fund)
    drift, volatility = dynamics.drift(point), dynamics.volatility(point)
    loadings = torch.stack([torch.stack([zero + x for x in volatility[name]]) for name in dynamics.states])
    return {
        "drift": torch.stack([drift[name] for name in dynamics.states]),
        "covariance": torch.einsum("ikp,jkp->ijp", loadings, loadings),
        "discount_rate": policy.discount_rate(point),
    }


class NestedAutograd(FeynmanKac):
    """For a GMAB with no roll-up. Only the three states that matter are differentiated twice."""

    def draw(self, generator, progress):
        point = self.sampler(generator, self.steps_per_draw * self.points_per_step)
        known = coefficients(self.policy, point)
        scale = self.head.scale(point, self.head.prepare(point)[1]) * (1 + known["discount_rate"].abs())
        return known | {"point": vars(point), "scale": scale}

    def losses(self, batch):
        names = [*self.policy.dynamics.states, "time"]
        *states, time = moving = [batch["point"][name].detach().requires_grad_() for name in names]
        value = self.value(Point(**batch["point"] | dict(zip(names, moving, strict=True))))
        *slopes, drift = torch.autograd.grad(value.sum(), [*states, time], create_graph=True)
        for slope, mean, covariance in zip(slopes, batch["drift"], batch["covariance"], strict=True):
            curvatures = torch.stack(torch.autograd.grad(slope.sum(), states, create_graph=True))
            drift = drift + mean * slope + (covariance * curvatures).sum(0) / 2
        residual = (drift - batch["discount_rate"] * value) / batch["scale"]
        return {"residual": residual.square().mean().sqrt()}

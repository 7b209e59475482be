"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of Shampoo's preconditioner."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor


class Soap(torch.optim.Optimizer):
    """It takes the steps of pytorch-optimizer's SOAP, with one difference that makes it faster.

    A parameter of three or more axes is a stack of matrices, which share each batched product. A vector is a
    matrix of one row. Nothing is read back from the device after the first step.
    """

    def __init__(
        self,
        parameters: Iterable[Tensor],
        lr: float,
        betas: tuple[float, float] = (0.95, 0.99),
        refresh: int = 10,
        eps: float = 1e-12,
    ):
        super().__init__(parameters, {"lr": lr, "betas": betas, "refresh": refresh, "eps": eps, "step": 0})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    self._update(parameter, group)
            group["step"] += 1
        return loss

    def _update(self, parameter: Tensor, group: dict[str, Any]) -> None:
        state, step, (first, second) = self.state[parameter], group["step"], group["betas"]
        weight = torch.atleast_2d(parameter)
        weight = weight.view(-1, *weight.shape[-2:])
        gradient = parameter.grad.reshape(weight.shape)  # type: ignore[union-attr]
        if not state:
            state.update(mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
            for side, outer in (("left", gradient @ gradient.mT), ("right", gradient.mT @ gradient)):
                state[f"{side}_outer"] = (1 - second) * outer
                state[side] = _eigenvectors(state[f"{side}_outer"])
            return

        left, right = state["left"], state["right"]
        state["mean"].lerp_(gradient, 1 - first)
        rotated = left.mT.bmm(gradient).bmm(right)
        state["square"].mul_(second).addcmul_(rotated, rotated, value=1 - second)
        direction = left.mT.bmm(state["mean"]).bmm(right).div_(state["square"].sqrt().add_(group["eps"]))
        size = group["lr"] * math.sqrt(1 - second**step) / (1 - first**step)
        weight.baddbmm_(left.bmm(direction), right.mT, alpha=-size)

        state["left_outer"].baddbmm_(gradient, gradient.mT, beta=second, alpha=1 - second)
        state["right_outer"].baddbmm_(gradient.mT, gradient, beta=second, alpha=1 - second)
        if step % group["refresh"] == 0:
            for side, axis in (("left", 1), ("right", 2)):
                # One round of power iteration, with the axes kept in the order of their eigenvalues.
                image = state[f"{side}_outer"] @ state[side]
                order = (state[side] * image).sum(1, keepdim=True).argsort(2, descending=True)
                state["square"] = state["square"].take_along_dim(order.transpose(axis, 2), axis)
                state[side] = torch.linalg.qr(image.take_along_dim(order, 2))[0].contiguous()


def _eigenvectors(outer: Tensor) -> Tensor:
    """From the largest eigenvalue down. Single precision can fail on a matrix with many rows of zeros."""
    # A gradient that is not finite must reach the trainer's check, not fail in the eigensolver.
    outer = outer.nan_to_num(0, 0, 0)
    with suppress(torch.linalg.LinAlgError):
        if (vectors := torch.linalg.eigh(outer)[1]).is_meta or vectors.isfinite().all():
            return vectors.flip(-1)
    return torch.linalg.eigh(outer.double())[1].flip(-1).to(outer.dtype)

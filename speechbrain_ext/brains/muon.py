"""The optimiser of the tiny preset, with which small models learn several times sooner."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_SMALLEST_SIDE = 64


class Muon(torch.optim.Optimizer):
    """Orthogonalised momentum (Jordan et al., 2024) for hidden matrices, and Adam for the rest.

    PyTorch's own Muon takes only two-dimensional weights, and computes in bfloat16, which most
    CPUs emulate slowly. Updates are scaled to Adam's size, so one learning rate serves both.
    """

    def __init__(self, params: Iterable[Tensor], lr: float, weight_decay: float = 0.1) -> None:
        super().__init__(params, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            alike = defaultdict(list)
            for weight in group["params"]:
                if weight.grad is None:
                    continue
                shape = (len(weight), weight.numel() // len(weight))
                if min(shape) >= _SMALLEST_SIDE:
                    alike[shape].append(weight)
                else:
                    self._adam(weight, group["lr"])
            for shape, weights in alike.items():
                directions = torch.stack([self._momentum(w).reshape(shape) for w in weights])
                size = 0.2 * group["lr"] * max(shape) ** 0.5
                for weight, update in zip(weights, _orthogonalise(directions), strict=True):
                    weight.mul_(1 - group["lr"] * group["weight_decay"])
                    weight.sub_(update.reshape(weight.shape), alpha=size)

    def _momentum(self, weight: Any) -> Tensor:
        state = self.state[weight]
        if not state:
            state["mean"] = torch.zeros_like(weight)
        return weight.grad.lerp(state["mean"].lerp_(weight.grad, 0.1), 0.9)

    def _adam(self, weight: Any, lr: float) -> None:
        state = self.state[weight]
        if not state:
            state.update(count=0, mean=torch.zeros_like(weight), square=torch.zeros_like(weight))
        state["count"] += 1
        state["mean"].lerp_(weight.grad, 0.1)
        state["square"].lerp_(weight.grad.square(), 0.02)
        spread = (state["square"] / (1 - 0.98 ** state["count"])).sqrt_().add_(1e-8)
        weight.addcdiv_(state["mean"], spread, value=-lr / (1 - 0.9 ** state["count"]))


def _orthogonalise(matrices: Tensor) -> Tensor:
    """Bring each matrix's singular values near 1, by five Newton-Schulz steps."""
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonalise(matrices.mT).mT
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-7)
    for _ in range(5):
        gram = matrices @ matrices.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        matrices = torch.baddbmm(matrices, polynomial, matrices, beta=3.4445)
    return matrices

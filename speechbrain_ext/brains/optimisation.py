"""How one part of a model is updated."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch

from speechbrain_ext.brains.schedules import Schedule


@dataclass(frozen=True)
class Optimisation:
    """An optimiser class with its options, its peak rate, its schedule and its gradient limit."""

    optimizer: Callable[..., torch.optim.Optimizer]
    lr: float
    schedule: Schedule
    max_grad_norm: float | None = None

    def build(self, parameters: Sequence[torch.nn.Parameter]) -> torch.optim.Optimizer:
        """The optimiser, in its fused form where it has one."""
        options: dict[str, Any] = {"lr": self.lr}
        can_fuse = "fused" in inspect.signature(self.optimizer).parameters
        if can_fuse and parameters[0].device.type in ("cpu", "cuda"):
            options["fused"] = True
        return self.optimizer(parameters, **options)

"""What the processes of a ``torchrun`` job do together. With one process, each is a plain call."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from speechbrain.utils.distributed import MainProcessContext, ddp_broadcast
from torch import nn
from torch.nn.parallel import DistributedDataParallel

from speechbrain_ext.errors import UserError

T = TypeVar("T")


def rank() -> int:
    """This process's number."""
    return dist.get_rank() if dist.is_initialized() else 0


def world_size() -> int:
    """The number of processes."""
    return dist.get_world_size() if dist.is_initialized() else 1


def on_main(work: Callable[[], T]) -> T:
    """Do ``work`` once, and give every process its result or its user's error."""
    outcome: Any = None
    if rank() == 0:
        try:
            with MainProcessContext():
                outcome = (work(), None)
        except (UserError, OSError) as error:
            outcome = (None, error)
    result, failure = ddp_broadcast(outcome)
    if failure is not None:
        raise failure
    return result


def gather(value: T) -> list[T]:
    """Every process's value, in the order of their ranks."""
    if not dist.is_initialized():
        return [value]
    values: list[Any] = [None] * world_size()
    dist.all_gather_object(values, value)
    return values


def add_up(values: torch.Tensor) -> list[float]:
    """The sum of a vector over all processes."""
    if dist.is_initialized():
        dist.all_reduce(values)
    return values.tolist()


def share_buffers(model: nn.Module) -> None:
    """Give every process the first one's batch-norm statistics."""
    if dist.is_initialized():
        for buffer in model.buffers():
            dist.broadcast(buffer, 0)


def wrap(model: nn.Module, device: torch.device) -> nn.Module:
    """Wrap a model as SpeechBrain does, less ``SyncBatchNorm`` on the CPU, where it cannot run.

    Unused parameters are always looked for: LayerDrop and a head-only phase both leave some.
    """
    if not dist.is_initialized():
        return model
    if device.type == "cuda":
        model = nn.SyncBatchNorm.convert_sync_batchnorm(model)
    return DistributedDataParallel(model, find_unused_parameters=True)

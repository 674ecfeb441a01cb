"""Dropout with cheaper random numbers on the CPU."""

import torch
from torch import Tensor

_LEVELS = 1 << 16


def dropout(values: Tensor, probability: float, training: bool) -> Tensor:
    """As ``torch.nn.functional.dropout``, with the probability rounded to 1/65,536 on the CPU.

    PyTorch's CPU kernel draws one number for each element, on one thread, which took 8% of a
    training step. Here one 64-bit draw serves four elements.
    """
    if not training or probability == 0:
        return values
    dropped = round(probability * _LEVELS)
    if values.device.type != "cpu" or not 0 < dropped < _LEVELS:
        return torch.nn.functional.dropout(values, probability)
    draws = torch.empty((values.numel() + 3) // 4, dtype=torch.int64).random_(-(1 << 63), None)
    uniform = draws.view(torch.int16)[: values.numel()].view(values.shape)
    kept = uniform.ge_(dropped - _LEVELS // 2).to(values.dtype)
    return values * kept.mul_(_LEVELS / (_LEVELS - dropped))

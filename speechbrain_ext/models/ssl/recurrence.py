"""Runs a GRU or an LSTM in single precision."""

import torch
from torch import Tensor, nn


def recur(network: nn.Module, inputs: Tensor) -> Tensor:
    """The network's outputs, with autocast off.

    Under any autocast cuDNN computes in fp16. bf16 training scales no loss, so most of these
    networks' gradients would round to zero.
    """
    with torch.autocast(inputs.device.type, enabled=False):
        return network(inputs.to(next(network.parameters()).dtype))[0]

"""The convolutional feature encoder, in two forms that give the same frames.

Padding must not reach group norm, which averages over time. :func:`per_clip` never pads, and
writes the convolutions as matrix products over tiles that stay in a CPU's cache. :func:`batched`
masks the padding, and launches the same few kernels for any number of clips.
"""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from speechbrain_ext.models.frames import Layout

_TILE_ELEMENTS = 1 << 20


def output_length(cnn: Any, samples: int, depth: int | None = None) -> int:
    """Frames after the first ``depth`` convolutions."""
    for layer in cnn.conv_layers[:depth]:
        samples = (samples - layer.conv.kernel_size[0]) // layer.conv.stride[0] + 1
    return samples


def input_length(layers: Any, frames: int) -> int:
    """How many inputs these layers need to give ``frames`` outputs."""
    for layer in reversed(layers):
        frames = (frames - 1) * layer.conv.stride[0] + layer.conv.kernel_size[0]
    return frames


def batched(cnn: Any, waves: Tensor, samples: list[int], layout: Layout) -> Tensor:
    """Packed frames of padded waveforms."""
    hidden = waves[:, None, : max(samples)]
    for depth, layer in enumerate(cnn.conv_layers, start=1):
        norm = getattr(layer, "layer_norm", None)
        if not isinstance(norm, nn.GroupNorm):
            hidden = layer(hidden)
            continue
        real = Layout([output_length(cnn, n, depth) for n in samples], waves.device).mask[:, None]
        count = real.sum(2, keepdim=True)
        hidden = layer.conv(hidden).float() * real
        hidden = (hidden - hidden.sum(2, keepdim=True) / count) * real
        scale = torch.rsqrt(hidden.square().sum(2, keepdim=True) / count + norm.eps)
        hidden = torch.addcmul(norm.bias[:, None], hidden, scale * norm.weight[:, None])
        hidden = layer.activation(hidden)
    return layout.pack(hidden.transpose(1, 2))


def per_clip(cnn: Any, waves: Tensor, samples: list[int], layout: Layout) -> Tensor:
    """Packed frames of padded waveforms."""
    first, *rest = cnn.conv_layers
    matrices = [layer.conv.weight.permute(2, 1, 0).flatten(0, 1) for layer in rest]
    stride = input_length(rest, 2) - input_length(rest, 1)
    tile = max(_TILE_ELEMENTS // (stride * first.conv.out_channels), 1)
    pieces = []
    for wave, count, frames in zip(waves, samples, layout.lengths, strict=True):
        windows = wave[:count].unfold(0, first.conv.kernel_size[0], first.conv.stride[0])
        # The backward pass keeps every activation anyway, and tiles would each add a weight
        # gradient, so a trained CNN takes the clip whole.
        step = frames if torch.is_grad_enabled() else -(-frames // -(-frames // tile))
        windows, weight, bias = _first_layer(first, windows)
        for start in range(0, frames, step):
            needed = input_length(rest, min(step, frames - start))
            hidden = windows[start * stride : start * stride + needed]
            hidden = _finish(first, hidden if weight is None else F.linear(hidden, weight, bias))
            for layer, matrix in zip(rest, matrices, strict=True):
                hidden = _finish(layer, _convolve(layer.conv, matrix, hidden))
            pieces.append(hidden)
    return torch.cat(pieces)


def _first_layer(layer: Any, windows: Tensor) -> tuple[Tensor, Tensor | None, Tensor | None]:
    """``rows, weight, bias`` whose product is the first convolution after any group norm.

    Each channel's mean and variance over time follow from those of the windows. With a short kernel
    that is far cheaper than a pass over the output, and the norm folds into the weights.
    """
    weight, norm = layer.conv.weight[:, 0], layer.layer_norm
    if not isinstance(norm, nn.GroupNorm):
        return windows, weight, layer.conv.bias
    centred = windows - windows.mean(0)
    if weight.shape[1] * 4 > weight.shape[0]:
        output = F.linear(centred, weight).float()
        scale = norm.weight * torch.rsqrt(output.square().mean(0) + norm.eps)
        return torch.addcmul(norm.bias, output, scale), None, None
    # High-pass filters cancel most of the covariance, hence double precision.
    exact, filters = centred.double(), weight.double()
    variance = ((filters @ (exact.T @ exact)) * filters).sum(1) / len(exact)
    scale = norm.weight * torch.rsqrt(variance + norm.eps).to(weight.dtype)
    return centred, weight * scale[:, None], norm.bias


def _convolve(conv: nn.Conv1d, matrix: Tensor, hidden: Tensor) -> Tensor:
    """A strided convolution of ``[time, channels]`` as products of views, with no copy."""
    kernel, stride, channels = conv.kernel_size[0], conv.stride[0], conv.in_channels
    frames = (len(hidden) - kernel) // stride + 1
    if torch.is_grad_enabled():  # One copy has a cheaper backward pass than several views.
        rows = hidden.flatten().unfold(0, kernel * channels, stride * channels)
        return F.linear(rows.contiguous(), matrix.T, conv.bias)
    output = None
    for tap in range(0, kernel, stride):
        width = min(stride, kernel - tap) * channels
        rows = hidden.flatten()[tap * channels :].unfold(0, width, stride * channels)[:frames]
        part = matrix[tap * channels : tap * channels + width]
        if output is None:
            output = F.linear(rows, part.T, conv.bias)
        else:
            output.addmm_(rows.to(output.dtype), part.to(output.dtype))
    assert output is not None
    return output


def _finish(layer: Any, hidden: Tensor) -> Tensor:
    norm = getattr(layer, "layer_norm", None)
    return layer.activation(norm(hidden) if isinstance(norm, nn.LayerNorm) else hidden)

"""The two classifiers of frozen frames: a linear probe, and a TDNN-F (Povey et al., 2018).

Both map packed frames to logits, and say which frames the logits are for.
"""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from speechbrain_ext.models.dropout import dropout
from speechbrain_ext.models.frames import Frames, to_device

_BYPASS = 0.66
_COARSE = 3


class LinearProbe(nn.Module):
    """One linear layer, learnt in coordinates in which ``sample`` is white.

    That leaves the classifier linear, and makes it converge as fast on one encoder as on another.
    """

    mean: Tensor
    whitening: Tensor

    def __init__(self, sample: Tensor, classes: int) -> None:
        super().__init__()
        scale = 1 / sample.std(0).clamp(min=1e-5)
        variances, axes = torch.linalg.eigh(torch.cov((sample * scale).T.double()))
        self.register_buffer("mean", sample.mean(0))
        self.register_buffer("whitening", (axes * (variances + 1e-4).rsqrt()).T.float() * scale)
        self.weight = nn.Parameter(torch.zeros(classes, sample.shape[1]))
        self.bias = nn.Parameter(torch.zeros(classes))

    def forward(self, frames: Frames) -> tuple[Tensor, np.ndarray]:
        with torch.autocast(frames.values.device.type, enabled=False):
            logits = F.linear(frames.values - self.mean, self.weight @ self.whitening, self.bias)
        return logits, np.arange(len(logits))


def _splice(values: Tensor, clip: np.ndarray, offsets: list[int], rows: np.ndarray) -> Tensor:
    """``rows`` with their neighbours side by side. A clip's edge is repeated."""
    first, last = (np.searchsorted(clip, clip[rows, None], side) for side in ("left", "right"))
    places = (rows[:, None] + offsets).clip(first, last - 1)
    return values.index_select(0, to_device(places.ravel(), values.device)).view(len(rows), -1)


class _Factorised(nn.Module):
    """A semi-orthogonal bottleneck that looks back, a layer that looks ahead, and a bypass."""

    def __init__(self, width: int, bottleneck: int, stride: int, dropout: float) -> None:
        super().__init__()
        taps = 2 if stride else 1
        self.narrow = nn.Linear(taps * width, bottleneck, bias=False)
        self.widen = nn.Linear(taps * bottleneck, width)
        self.norm = nn.BatchNorm1d(width)
        self.stride, self.dropout = stride, dropout
        nn.init.orthogonal_(self.narrow.weight)

    def forward(self, hidden: Tensor, clip: np.ndarray, spacing: int) -> Tensor:
        step, rows = self.stride // spacing, np.arange(len(clip))
        narrow = self.narrow(_splice(hidden, clip, [-step, 0], rows) if step else hidden)
        wide = self.widen(_splice(narrow, clip, [0, step], rows) if step else narrow)
        return dropout(self.norm(wide.relu()), self.dropout, self.training) + _BYPASS * hidden


class TDNNF(nn.Module):
    """A factorised time-delay network on frames standardised as ``sample`` is.

    From eight layers on, the time strides are those of Kaldi's Switchboard recipe: 1, 1, 1, 0 and
    then 3. In a shallower one all are 3. Layers of stride 3 never mix neighbouring frames, so
    training runs them on every third frame, from a random start, at a third of the cost.
    """

    mean: Tensor
    scale: Tensor

    def __init__(
        self,
        sample: Tensor,
        classes: int,
        layers: int = 14,
        width: int = 1536,
        bottleneck: int = 160,
        dropout: float = 0.1,
    ) -> None:
        super().__init__()
        self.register_buffer("mean", sample.mean(0))
        self.register_buffer("scale", 1 / sample.std(0).clamp(min=1e-5))
        self.first = nn.Sequential(
            nn.Linear(3 * sample.shape[1], width), nn.ReLU(), nn.BatchNorm1d(width)
        )
        fine = [1, 1, 1, 0] if layers >= 8 else []
        self.fine = nn.ModuleList(_Factorised(width, bottleneck, s, dropout) for s in fine)
        self.coarse = nn.ModuleList(
            _Factorised(width, bottleneck, _COARSE, dropout) for _ in range(layers - len(fine))
        )
        self.output = nn.Linear(width, classes)
        self.shape = {"layers": layers, "width": width, "bottleneck": bottleneck}
        self.dropout = dropout

    def forward(self, frames: Frames) -> tuple[Tensor, np.ndarray]:
        clip = np.repeat(np.arange(len(frames.layout.lengths)), frames.layout.lengths)
        rows = every = np.arange(len(clip))
        spacing = _COARSE if self.training else 1
        if self.training:
            rows = every[int(torch.randint(_COARSE, [])) :: _COARSE]
        hidden = _splice(frames.values, clip, [-1, 0, 1], every if self.fine else rows)
        hidden = (hidden - self.mean.repeat(3)) * self.scale.repeat(3)
        hidden = self.first(dropout(hidden, self.dropout, self.training))
        if self.fine:
            for layer in self.fine:
                hidden = layer(hidden, clip, 1)
            hidden = hidden[to_device(rows, hidden.device)]
        for layer in self.coarse:
            hidden = layer(hidden, clip[rows], spacing)
        return self.output(hidden), rows

    @torch.no_grad()
    def constrain(self) -> None:
        """Step each bottleneck towards orthogonal rows of one length, which is left to float."""
        for layer in self.modules():
            if isinstance(layer, _Factorised):
                weight = layer.narrow.weight
                product = weight @ weight.T
                square = product.square().sum() / product.trace()
                # The full step converges quadratically, but only from near by.
                far = square * len(product) / product.trace() > 1.1
                step = torch.where(far, 0.125, 0.5)
                weight -= step * (product @ weight / square - weight)

"""wav2vec (Schneider et al., 2019): contrastive prediction with convolutions alone."""

import math
from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from speechbrain_ext.data.files import StrPath
from speechbrain_ext.models.frames import Frames
from speechbrain_ext.models.ssl.contrastive import FutureObjective
from speechbrain_ext.models.ssl.convolutions import TINY, FrontEnd, Norm, Shapes
from speechbrain_ext.models.ssl.stored import StoredEncoder


class Wav2Vec(StoredEncoder):
    """Convolutions on the waveform, log compression, then causal convolutions with skips.

    ``base`` is what its authors call wav2vec large. Of the future, a frame knows only each norm's
    mean and variance.
    """

    method = "wav2vec"
    architectures = {
        "base": {
            "convolutions": [(512, 10, 5), (512, 8, 4), *[(512, 4, 2)] * 3, *[(512, 1, 1)] * 2],
            "kernels": list(range(2, 14)),
        },
        "tiny": {"convolutions": TINY, "kernels": [2, 3, 4, 5]},
    }

    def __init__(self, convolutions: Shapes, kernels: Sequence[int]) -> None:
        super().__init__()
        self.front = FrontEnd(convolutions, like_cpc=False)
        self.output_size = width = self.front.channels
        self.context = nn.ModuleList(nn.Conv1d(width, width, kernel) for kernel in kernels)
        self.norms = nn.ModuleList(Norm(width, per_frame=False) for _ in kernels)
        self._kernels = kernels
        self.frame_stride, self.frame_centre = self.front.stride, self.front.centre

    def frame_count(self, samples: int) -> int:
        return self.front.frame_count(samples)

    def layers(self, waves: Tensor, samples: list[int]) -> list[Frames]:
        latent, layout = self.front(waves, samples)
        outputs = [latent.log1p()]
        for layer, norm, kernel in zip(self.context, self.norms, self._kernels, strict=True):
            past = F.pad(outputs[-1], (kernel - 1, 0), "replicate")
            outputs.append((norm(layer(past), layout).relu() + outputs[-1]) * math.sqrt(0.5))
        return [Frames(layout.pack(output.mT), layout) for output in outputs]


class _Predictor(nn.Module):
    """A projection for each step, and one bias for all."""

    def __init__(self, width: int, steps: int) -> None:
        super().__init__()
        self.project = nn.Linear(width, steps * width, bias=False)
        self.bias = nn.Parameter(torch.zeros(width))
        nn.init.normal_(self.project.weight, std=1 / width)

    def forward(self, context: Tensor) -> Tensor:
        return self.project(context).unflatten(1, (-1, len(self.bias))) + self.bias


class Wav2VecObjective(FutureObjective):
    """Say of each future frame and of each negative whether it is the true one.

    Prediction starts at the first frame whose window does not overlap the present one's.
    """

    encoder: Wav2Vec

    def __init__(
        self,
        source: StrPath | None = None,
        architecture: str = "base",
        steps: int = 12,
        negatives: int = 10,
    ) -> None:
        super().__init__()
        self.encoder = Wav2Vec.build(source, architecture)
        self.head = _Predictor(self.encoder.output_size, steps)
        self.restore_head(source)
        self.steps, self.negatives = steps, negatives
        self.gap = math.ceil(self.encoder.front.window / self.encoder.frame_stride)

    def forward(
        self, waves: Tensor, samples: list[int], drawn: Any, update: int
    ) -> tuple[Tensor, dict[str, Tensor]]:
        latent, *_, context = self.encoder.layers(waves, samples)
        scores = self.contrast(self.head(context.values), latent.values, drawn)
        return F.softplus(scores).sum() - scores[:, 0].sum(), self.measures(scores)

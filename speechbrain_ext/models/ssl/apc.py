"""Autoregressive predictive coding (Chung et al., 2019)."""

from typing import Any

import numpy as np
import torch.nn.functional as F
from torch import Tensor, nn

from speechbrain_ext.data.files import StrPath
from speechbrain_ext.models.dropout import dropout
from speechbrain_ext.models.frames import Frames, Layout
from speechbrain_ext.models.ssl.recurrence import recur
from speechbrain_ext.models.ssl.spectra import Spectra
from speechbrain_ext.models.ssl.stored import StoredEncoder, StoredObjective


class APC(StoredEncoder):
    """GRUs over a filterbank, with residual connections from the second on.

    Of the future, a frame knows only the mean and variance by which the filterbank is standardised.
    """

    method = "apc"
    architectures = {
        "base": {"bins": 80, "width": 512, "depth": 3, "dropout": 0.1},
        "tiny": {"bins": 40, "width": 128, "depth": 2, "dropout": 0.0},
    }

    def __init__(self, bins: int, width: int, depth: int, dropout: float) -> None:
        super().__init__()
        self.spectra = Spectra(bins, window="hamming")
        self.recurrent = nn.ModuleList(
            nn.GRU(width if layer else bins, width, batch_first=True) for layer in range(depth)
        )
        self.dropout, self.output_size = dropout, width
        self.frame_stride, self.frame_centre = self.spectra.frame_stride, self.spectra.frame_centre

    def frame_count(self, samples: int) -> int:
        return self.spectra.frame_count(samples)

    def layers(self, waves: Tensor, samples: list[int]) -> list[Frames]:
        outputs = self.spectra.layers(waves, samples)
        hidden, layout = outputs[0].padded(), outputs[0].layout
        for depth, layer in enumerate(self.recurrent):
            output = dropout(recur(layer, hidden), self.dropout, self.training)
            hidden = hidden + output if depth else output
            outputs.append(Frames(layout.pack(hidden), layout))
        return outputs


class APCObjective(StoredObjective):
    """Predict the filterbank ``ahead`` frames on, linearly, with an L1 loss.

    ``copy_loss`` is the loss of predicting no change, which a useful model beats.
    """

    encoder: APC

    def __init__(
        self, source: StrPath | None = None, architecture: str = "base", ahead: int = 5
    ) -> None:
        super().__init__()
        self.encoder = APC.build(source, architecture)
        self.head = nn.Linear(self.encoder.output_size, self.encoder.spectra.output_size)
        self.restore_head(source)
        self.ahead = ahead

    def draw(self, samples: list[int], rngs: list[np.random.Generator]) -> tuple[Any, float]:
        counts = [max(self.encoder.frame_count(count) - self.ahead, 0) for count in samples]
        return counts, sum(counts)

    def forward(
        self, waves: Tensor, samples: list[int], drawn: list[int], update: int
    ) -> tuple[Tensor, dict[str, Tensor]]:
        spectra, *_, hidden = self.encoder.layers(waves, samples)
        asked, padded = Layout(drawn, waves.device), spectra.padded()
        future = asked.pack(padded[:, self.ahead :])

        def loss(guess: Tensor) -> Tensor:
            return F.l1_loss(guess.float(), future, reduction="sum") / future.shape[1]

        return loss(self.head(asked.pack(hidden.padded()))), {"copy_loss": loss(asked.pack(padded))}

"""Modified contrastive predictive coding (Rivière et al., 2020)."""

from typing import Any

from torch import Tensor, nn

from speechbrain_ext.data.files import StrPath
from speechbrain_ext.models.frames import Frames
from speechbrain_ext.models.ssl.contrastive import FutureObjective
from speechbrain_ext.models.ssl.convolutions import TINY, FrontEnd, Shapes
from speechbrain_ext.models.ssl.recurrence import recur
from speechbrain_ext.models.ssl.stored import StoredEncoder


class CPC(StoredEncoder):
    """Convolutions on the waveform, then an LSTM. A frame hears nothing after its own window."""

    method = "cpc"
    architectures = {
        "base": {"convolutions": [(256, 10, 5), (256, 8, 4), *[(256, 4, 2)] * 3], "width": 256},
        "tiny": {"convolutions": TINY, "width": 128},
    }

    def __init__(self, convolutions: Shapes, width: int, depth: int = 1) -> None:
        super().__init__()
        self.front = FrontEnd(convolutions, like_cpc=True)
        self.recurrent = nn.LSTM(self.front.channels, width, depth, batch_first=True)
        self.output_size = width
        self.frame_stride, self.frame_centre = self.front.stride, self.front.centre

    def frame_count(self, samples: int) -> int:
        return self.front.frame_count(samples)

    def layers(self, waves: Tensor, samples: list[int]) -> list[Frames]:
        latent, layout = self.front(waves, samples)
        outputs = latent.mT, recur(self.recurrent, latent.mT)
        return [Frames(layout.pack(output), layout) for output in outputs]


class _Predictor(nn.Module):
    """One causal transformer layer, then a projection for each step."""

    def __init__(self, width: int, inner: int, channels: int, steps: int, dropout: float) -> None:
        super().__init__()
        self.block = nn.TransformerEncoderLayer(
            width, width // 32, inner, dropout, batch_first=True
        )
        self.project = nn.Linear(width, steps * channels, bias=False)
        self.channels = channels

    def forward(self, context: Frames) -> Tensor:
        layout = context.layout
        future = nn.Transformer.generate_square_subsequent_mask(layout.longest, layout.device)
        hidden = layout.pack(self.block(context.padded(), future, is_causal=True))
        return self.project(hidden * self.channels**-0.5).unflatten(1, (-1, self.channels))


class CPCObjective(FutureObjective):
    """Pick each of the next ``steps`` latent frames out of ``negatives`` others, by a softmax."""

    encoder: CPC
    gap = 1

    def __init__(
        self,
        source: StrPath | None = None,
        architecture: str = "base",
        steps: int = 12,
        negatives: int = 10,
        predictor_inner: int = 2048,
        predictor_dropout: float = 0.1,
    ) -> None:
        super().__init__()
        self.encoder = CPC.build(source, architecture)
        width, channels = self.encoder.output_size, self.encoder.front.channels
        self.head = _Predictor(width, predictor_inner, channels, steps, predictor_dropout)
        self.restore_head(source)
        self.steps, self.negatives = steps, negatives

    def forward(
        self, waves: Tensor, samples: list[int], drawn: Any, update: int
    ) -> tuple[Tensor, dict[str, Tensor]]:
        latent, context = self.encoder.layers(waves, samples)
        scores = self.contrast(self.head(context), latent.values, drawn)
        return -scores.log_softmax(1)[:, 0].sum(), self.measures(scores)

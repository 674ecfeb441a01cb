"""Mockingjay (Liu et al., 2020): a transformer that fills in masked filterbank frames."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from speechbrain_ext.data.files import StrPath
from speechbrain_ext.models.frames import Frames, Layout, to_device
from speechbrain_ext.models.masking import span_mask
from speechbrain_ext.models.ssl.spectra import Spectra
from speechbrain_ext.models.ssl.stored import StoredEncoder, StoredObjective


def _positions(frames: int, width: int, device: torch.device) -> Tensor:
    angles = np.arange(frames)[:, None] / 10000 ** (np.arange(0, width, 2) / width)
    table = np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(frames, width)
    return to_device(table.astype(np.float32), device)


class Mockingjay(StoredEncoder):
    """Post-norm transformer layers over a filterbank, with sinusoidal positions.

    As in s3prl, a clip of more than ``longest`` frames (0: no limit) is encoded in equal pieces.
    """

    method = "mockingjay"
    architectures = {
        "base": {"spectra": {"bins": 80}, "width": 768, "depth": 3, "heads": 12, "inner": 3072}
        | {"dropout": 0.1, "longest": 1500},
        "tiny": {"spectra": {"bins": 40}, "width": 128, "depth": 2, "heads": 4, "inner": 256}
        | {"dropout": 0.0, "longest": 150},
    }

    def __init__(
        self,
        spectra: Mapping[str, Any],
        width: int,
        depth: int,
        heads: int,
        inner: int,
        dropout: float,
        longest: int,
        epsilon: float = 1e-12,
    ) -> None:
        super().__init__()
        self.spectra = Spectra(**spectra)
        self.project = nn.Linear(self.spectra.output_size, width)
        self.norm = nn.LayerNorm(width, epsilon)
        self.dropout = nn.Dropout(dropout)
        self.blocks = nn.ModuleList()
        for _ in range(depth):
            block = nn.TransformerEncoderLayer(width, heads, inner, dropout, "gelu", epsilon, True)
            block.dropout.p = 0.0  # BERT's layer has none inside the feed-forward block.
            self.blocks.append(block)
        self.longest, self.output_size = longest, width
        self.frame_stride, self.frame_centre = self.spectra.frame_stride, self.spectra.frame_centre

    def frame_count(self, samples: int) -> int:
        return self.spectra.frame_count(samples)

    def layers(self, waves: Tensor, samples: list[int]) -> list[Frames]:
        return self.contextualise(self.spectra.encode(waves, samples))

    def contextualise(self, spectra: Frames) -> list[Frames]:
        """The transformer's input, then each layer's output."""
        device = spectra.values.device
        pieces = Layout([n for clip in spectra.layout.lengths for n in self._cut(clip)], device)
        hidden = self.project(pieces.pad(spectra.values))
        hidden = hidden + _positions(pieces.longest, self.output_size, device)
        outputs = [self.dropout(self.norm(hidden))]
        padding = None if pieces.is_even else ~pieces.mask
        for block in self.blocks:
            outputs.append(block(outputs[-1], src_key_padding_mask=padding))
        return [Frames(pieces.pack(output), spectra.layout) for output in outputs]

    def _cut(self, frames: int) -> list[int]:
        size = math.ceil(frames / math.ceil(frames / (self.longest or frames)))
        return [min(size, frames - start) for start in range(0, frames, size)]


class MockingjayObjective(StoredObjective):
    """Reconstruct ``mask_share`` of the frames, chosen in runs, with an L1 loss.

    In 80% of the clips those frames are zeroed, in 10% replaced by others, and in 10% kept.
    ``copy_loss`` is the loss of passing the input on unchanged.
    """

    encoder: Mockingjay

    def __init__(
        self,
        source: StrPath | None = None,
        architecture: str = "base",
        mask_share: float = 0.15,
        mask_span: int = 7,
    ) -> None:
        super().__init__()
        self.encoder = Mockingjay.build(source, architecture)
        width, bins = self.encoder.output_size, self.encoder.spectra.output_size
        self.head = nn.Sequential(
            nn.Linear(width, width), nn.GELU(), nn.LayerNorm(width, 1e-12), nn.Linear(width, bins)
        )
        self.restore_head(source)
        self.mask_share, self.mask_span = mask_share, mask_span

    def draw(self, samples: list[int], rngs: list[np.random.Generator]) -> tuple[Any, float]:
        """The frames to reconstruct, and the frame that each input shows (-1: zeros)."""
        asked, shown, start = [], [], 0
        for count, rng in zip(samples, rngs, strict=True):
            frames = self.encoder.frame_count(count)
            chosen = np.flatnonzero(span_mask(frames, self.mask_share, self.mask_span, rng, 1))
            own = start + np.arange(frames)
            if (chance := rng.random()) < 0.8:
                own[chosen] = -1
            elif chance < 0.9:
                own[chosen] = start + (chosen + rng.integers(frames)) % frames
            asked.append(start + chosen)
            shown.append(own)
            start += frames
        return (np.concatenate(asked), np.concatenate(shown)), sum(map(len, asked))

    def forward(
        self, waves: Tensor, samples: list[int], drawn: Any, update: int
    ) -> tuple[Tensor, dict[str, Tensor]]:
        asked, shown = (to_device(indices, waves.device) for indices in drawn)
        spectra = self.encoder.spectra.encode(waves, samples)
        inputs, truth = F.pad(spectra.values, (0, 0, 0, 1))[shown], spectra.values[asked]
        hidden = self.encoder.contextualise(Frames(inputs, spectra.layout))[-1].values

        def loss(guess: Tensor) -> Tensor:
            return F.l1_loss(guess.float(), truth, reduction="sum") / truth.shape[1]

        return loss(self.head(hidden[asked])), {"copy_loss": loss(inputs[asked])}

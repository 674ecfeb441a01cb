"""Makes a corruption into a module for padded batches, as SpeechBrain's Augmenter calls them."""

import os

import numpy as np
import torch

from speechbrain_ext.augment.corruptions import Corruption, Speakers


class BatchCorruption(torch.nn.Module):
    """``module(wavs [batch, time], relative lengths) -> (wavs, lengths)``; padding is untouched.

    Draws depend on ``seed``, the process's rank and the number of calls, which is in the state
    dict: add the module to the checkpointer's recoverables to resume exactly.
    """

    calls: torch.Tensor

    def __init__(self, corruption: Corruption, seed: int = 0) -> None:
        super().__init__()
        self.corruption, self.seed = corruption, seed
        self.register_buffer("calls", torch.tensor(0))

    def forward(
        self, wavs: torch.Tensor, lengths: torch.Tensor, speakers: Speakers = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Corrupt 16 kHz clips, each over its own samples."""
        if wavs.ndim != 2:
            raise ValueError(f"expected mono clips as [batch, time], not {list(wavs.shape)}")
        rng = np.random.default_rng([self.seed, int(os.environ.get("RANK", 0)), int(self.calls)])
        self.calls += 1
        batch = wavs.detach().to("cpu", torch.float32).numpy().copy()
        sizes = [round(length * wavs.shape[1]) for length in lengths.tolist()]
        waves = [row[:size] for row, size in zip(batch, sizes, strict=True)]
        for wave, changed in zip(waves, self.corruption(waves, rng, speakers), strict=True):
            wave[:] = changed
        return torch.from_numpy(batch).to(wavs), lengths

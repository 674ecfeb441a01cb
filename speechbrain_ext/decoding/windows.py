"""Runs a CTC model over a recording of any length."""

from collections.abc import Iterable, Iterator

import numpy as np
import torch

from speechbrain_ext.data.audio import SAMPLE_RATE
from speechbrain_ext.models.ctc import CTCModel


@torch.no_grad()
def windowed_log_probs(
    model: CTCModel, blocks: Iterable[np.ndarray], window_seconds: float = 30.0
) -> Iterator[np.ndarray]:
    """Yield consecutive ``[frames, tokens]`` pieces that cover the recording exactly once.

    A recording that fits in one window is seen whole, as in scoring. In a longer one windows
    overlap, and a sixth at each inner edge serves only as context.
    """
    stride, device = model.encoder.frame_stride, next(model.parameters()).device
    margin = max(round(window_seconds * SAMPLE_RATE / stride / 6), 2)
    window = 6 * margin * stride

    def run(samples: np.ndarray) -> np.ndarray:
        return model(torch.from_numpy(samples)[None].to(device))[0].cpu().numpy()

    pending, skipped = np.empty(0, dtype=np.float32), 0
    for block in blocks:
        pending = np.concatenate([pending, block])
        while len(pending) > window:
            yield run(pending[:window])[skipped : 5 * margin]
            pending, skipped = pending[4 * margin * stride :], margin
    if len(pending):
        yield run(pending)[skipped:]

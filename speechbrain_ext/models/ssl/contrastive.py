"""What CPC and wav2vec share: telling a future frame from other frames of its clip."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from speechbrain_ext.models.frames import to_device
from speechbrain_ext.models.masking import sample_negatives
from speechbrain_ext.models.ssl.stored import StoredObjective


class FutureObjective(StoredObjective):
    """Each frame is predicted from ``steps`` earlier ones, the nearest ``gap`` frames before it."""

    steps: int
    gap: int
    negatives: int

    def draw(self, samples: list[int], rngs: list[np.random.Generator]) -> tuple[Any, float]:
        """For each frame: itself and its negatives, and who predicts it (-1 before the clip)."""
        candidates, origins, start = [], [], 0
        for count, rng in zip(samples, rngs, strict=True):
            frames = self.encoder.frame_count(count)
            own = np.arange(frames)[:, None]
            others = sample_negatives(max(frames, 2), self.negatives, rng)[:frames] % frames
            candidates.append(start + np.hstack([own, others]))
            before = own - self.gap - np.arange(self.steps)
            origins.append(np.where(before < 0, -1, start + before))
            start += frames
        origin = np.concatenate(origins)
        return (np.concatenate(candidates), origin), int((origin >= 0).sum())

    def contrast(self, predictions: Tensor, targets: Tensor, drawn: Any) -> Tensor:
        """``[terms, 1 + negatives]`` dot products, the true frame's first.

        ``predictions`` is ``[frames, steps, channels]`` and ``targets`` ``[frames, channels]``.
        """
        candidates, origins = drawn

        def take(values: Tensor, rows: np.ndarray) -> Tensor:
            taken = values.index_select(0, to_device(rows.ravel(), values.device))
            return taken.unflatten(0, rows.shape)

        guesses = take(predictions.flatten(0, 1), origins.clip(0) * self.steps + range(self.steps))
        scores = guesses @ take(targets, candidates).mT
        return take(scores.flatten(0, 1), np.flatnonzero(origins >= 0)).float()

    def measures(self, scores: Tensor) -> dict[str, Tensor]:
        """Accuracy and chance. A tie is wrong, so that a collapse does not look like success."""
        right = (scores[:, 0] > scores[:, 1:].amax(1)).sum()
        chance = torch.full_like(right, len(scores)) / scores.shape[1]
        return {"accuracy": 100.0 * right, "chance": 100 * chance}

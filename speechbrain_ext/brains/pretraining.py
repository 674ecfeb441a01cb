"""Self-supervised pre-training, for any objective."""

from typing import Any

import numpy as np
import speechbrain as sb
from torch import Tensor

from speechbrain_ext.brains.base import ResumableBrain
from speechbrain_ext.brains.loading import Batch, Examples
from speechbrain_ext.brains.progress import Diverged


class PretrainingBrain(ResumableBrain):
    """Trains an :class:`~speechbrain_ext.models.objective.Objective` on unlabelled clips."""

    # The last weights are kept: a shrinking codebook lowers the loss, so the lowest is no guide.
    best_by = None

    def label(
        self, examples: Examples, indices: np.ndarray, samples: list[int], update: int
    ) -> tuple[Any, float]:
        rngs = [np.random.default_rng([self.seed, update + 1, index, 2]) for index in indices]
        return self.model.draw(samples, rngs)

    def compute_forward(self, batch: Batch, stage: sb.Stage) -> tuple[Tensor, dict[str, Tensor]]:
        return self.forward(batch.waves, batch.samples, batch.targets, self.progress.updates)

    def compute_objectives(
        self, outputs: tuple[Tensor, dict[str, Tensor]], batch: Batch, stage: sb.Stage
    ) -> Tensor:
        loss, self.measures = outputs
        return loss

    def review(self) -> None:
        history = self.progress.history
        cause = self.model.diagnose(history)
        last = history[-1]
        if not cause and len(history) == len(self.plan.epoch_ends):
            cause = self.model.diagnose([*history, last])  # No later validation can confirm it.
        if cause:
            raise Diverged(
                f"Pre-training diverged by update {last['updates']}: {cause}. Lower the learning "
                "rate or raise the batch's seconds, and check the audio for music."
            )

"""The interface between a self-supervised method and the pre-training loop."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor, nn

from speechbrain_ext.models.encoder import Encoder

History = Sequence[Mapping[str, float]]

_UPDATES_TO_LEAVE_CHANCE = 50_000


class Objective(nn.Module, ABC):
    """An encoder with the extra layers and the loss that pre-train it."""

    encoder: Encoder

    @abstractmethod
    def draw(self, samples: list[int], rngs: list[np.random.Generator]) -> tuple[Any, float]:
        """Masks or negatives for clips of these lengths, and the number of terms in the loss.

        Runs on a loader thread. Each clip has its own generator, so that what is drawn for it does
        not depend on how a batch is split between processes.
        """

    @abstractmethod
    def forward(
        self, waves: Tensor, samples: list[int], drawn: Any, update: int
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """The loss and any measures to log, each summed over the terms.

        A contrastive method measures ``accuracy`` and ``chance``, in percent.
        """

    @abstractmethod
    def save_pretrained(self, folder: Path) -> None:
        """Write what ``--encoder_source`` reads."""

    def diagnose(self, history: History) -> str | None:
        """Why training should stop, given each validation so far."""
        if len(history) < 3 or "valid_accuracy" not in history[-1]:
            return None
        gains = [row["valid_accuracy"] / max(row["valid_chance"], 1e-9) for row in history]
        if max(gains) > 3 and max(gains[-2:]) < 1.5:
            best = max(row["valid_accuracy"] for row in history)
            return (
                f"contrastive accuracy fell from {best:.1f}% back to chance "
                f"({history[-1]['valid_accuracy']:.1f}%)"
            )
        if max(gains) < 1.5 and history[-1].get("updates", 0) >= _UPDATES_TO_LEAVE_CHANCE:
            return "contrastive accuracy has never left chance"
        return None

"""Learning-rate schedules, as factors of the peak rate.

Each is a function of how far the run has come, so a resumed run has no scheduler state to lose.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from speechbrain.nnet.schedulers import NewBobScheduler

#: ``(updates done, updates in all, each finished epoch's dev loss) -> factor``
Schedule = Callable[[int, int, Sequence[float]], float]


@dataclass(frozen=True)
class NewBob:
    """Anneal after each epoch whose dev loss improves by less than ``threshold``, relatively."""

    factor: float
    threshold: float = 0.0025

    def __call__(self, step: int, total: int, dev_losses: Sequence[float]) -> float:
        scheduler = NewBobScheduler(1.0, self.factor, self.threshold)
        for loss in dev_losses:
            scheduler(loss)
        return scheduler.hyperparam_value


@dataclass(frozen=True)
class Linear:
    """Rise from zero for a share of the run, then fall to zero."""

    warmup: float = 0.1

    def __call__(self, step: int, total: int, dev_losses: Sequence[float]) -> float:
        rising = self.warmup * total
        return min((step + 1) / rising, 1.0) if step < rising else (total - step) / (total - rising)


@dataclass(frozen=True)
class TriStage:
    """Rise linearly from ``initial``, hold, then decay exponentially to ``final``."""

    warmup: float = 0.1
    hold: float = 0.4
    initial: float = 0.01
    final: float = 0.05

    def __call__(self, step: int, total: int, dev_losses: Sequence[float]) -> float:
        done = step / total
        if done < self.warmup:
            return self.initial + (1 - self.initial) * done / self.warmup
        decayed = done - self.warmup - self.hold
        return self.final ** (decayed / (1 - self.warmup - self.hold)) if decayed > 0 else 1.0


@dataclass(frozen=True)
class Triangular:
    """Cycle between ``floor`` and the peak, ``half_cycle`` updates each way."""

    half_cycle: int = 25_000
    floor: float = 0.01

    def __call__(self, step: int, total: int, dev_losses: Sequence[float]) -> float:
        height = 1 - abs(step % (2 * self.half_cycle) / self.half_cycle - 1)
        return self.floor + (1 - self.floor) * height


@dataclass(frozen=True)
class TwoStageCosine:
    """Rise linearly from ``initial``, then follow a cosine down to ``final``."""

    warmup: float = 0.1
    initial: float = 0.001
    final: float = 0.01

    def __call__(self, step: int, total: int, dev_losses: Sequence[float]) -> float:
        done = step / total
        if done < self.warmup:
            return self.initial + (1 - self.initial) * done / self.warmup
        angle = math.pi * (done - self.warmup) / (1 - self.warmup)
        return self.final + (1 - self.final) * (1 + math.cos(angle)) / 2

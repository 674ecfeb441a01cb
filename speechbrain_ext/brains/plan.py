"""Which clips make up each update. A plan does not depend on the number of processes."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from speechbrain_ext.data.audio import SAMPLE_RATE
from speechbrain_ext.errors import UserError

_SORTING_POOL = 50  # batches


@dataclass(frozen=True)
class Plan:
    """``batches(k)`` yields each update's clips from update ``k`` on.

    An epoch is the stretch between two validations; ``epoch_ends`` counts the updates up to each.
    """

    batches: Callable[[int], Iterator[np.ndarray]]
    epoch_ends: Sequence[int]

    @property
    def updates(self) -> int:
        """Updates in the whole run."""
        return self.epoch_ends[-1]


def fill_batches(
    order: np.ndarray, lengths: np.ndarray, seconds: float, max_clips: int | None = None
) -> list[np.ndarray]:
    """Cut ``order`` into runs within both caps. A clip longer than ``seconds`` stands alone."""
    starts, total = [0], 0
    for place, samples in enumerate(lengths[order].tolist()):
        held = place - starts[-1]
        if held and (total + samples > seconds * SAMPLE_RATE or held == max_clips):
            starts.append(place)
            total = 0
        total += samples
    return np.split(order, starts[1:])


def epoch_ends(updates: int, validate_every: int) -> list[int]:
    """A validation every so many updates, and one at the end."""
    if min(updates, validate_every) < 1:
        raise UserError("The number of updates, and of updates between validations, must be 1 up.")
    return [*range(validate_every, updates, validate_every), updates]


@dataclass(frozen=True)
class Batching:
    """Dynamic batches of similar lengths, reshuffled for each pass over the data.

    Training lasts ``epochs`` passes. If that is ``None``, it lasts ``updates`` updates, with a
    validation every ``validate_every``, and each pass's last batch is filled up with other clips.
    """

    seconds: float
    max_clips: int | None = None
    epochs: int | None = None
    updates: int | None = None
    validate_every: int = 1000

    def __post_init__(self) -> None:
        if self.seconds <= 0 or self.max_clips == 0:
            raise UserError("A batch needs room for a clip: its seconds and clips must be above 0.")
        if not (self.updates if self.epochs is None else self.epochs):
            raise UserError("The number of epochs, or else of updates, must be above 0.")

    def plan(self, lengths: np.ndarray, seed: int) -> Plan:
        """The plan for clips of these lengths in samples."""

        def one_pass(number: int) -> list[np.ndarray]:
            rng = np.random.default_rng([seed, number])
            order = rng.permutation(len(lengths))
            pool = math.ceil(_SORTING_POOL * self.seconds * SAMPLE_RATE / lengths.mean())
            # Blurred lengths keep a small corpus from forming the same batches on every pass.
            blurred = lengths[order] * rng.uniform(0.8, 1.2, len(order))
            order = order[np.lexsort((blurred, np.arange(len(order)) // pool))]
            batches = fill_batches(order, lengths, self.seconds, self.max_clips)
            if self.epochs is None and len(batches) > 1:
                # In minutes of audio, the remainder would be a clip or two in every few updates.
                spare = np.r_[batches[-1], rng.permutation(order[: -len(batches[-1])])]
                batches[-1] = fill_batches(spare, lengths, self.seconds, self.max_clips)[0]
            return [batches[i] for i in rng.permutation(len(batches))]

        skipped = [0]  # Updates before each pass made so far.

        def batches(start: int) -> Iterator[np.ndarray]:
            first = int(np.searchsorted(skipped, start, side="right")) - 1
            for number in itertools.count(first):
                made = one_pass(number)
                if number + 1 == len(skipped):
                    skipped.append(skipped[-1] + len(made))
                yield from made[max(start - skipped[number], 0) :]

        if self.epochs is None:
            return Plan(batches, epoch_ends(self.updates or 0, self.validate_every))
        sizes = (len(one_pass(number)) for number in range(self.epochs))
        skipped.extend(itertools.accumulate(sizes))
        return Plan(batches, skipped[1:])


def split_update(
    indices: np.ndarray, lengths: np.ndarray, processes: int, device_seconds: float | None
) -> list[np.ndarray]:
    """Deal one update's clips into the fewest forward passes that fit and divide evenly.

    ``lengths`` are those of ``indices``. With too few clips, some passes are empty.
    """
    limit = max((device_seconds or math.inf) * SAMPLE_RATE, int(lengths.max()))
    for rounds in itertools.count(max(math.ceil(int(lengths.sum()) / limit / processes), 1)):
        loads = np.zeros(rounds * processes, dtype=np.int64)
        places = np.empty(len(indices), dtype=np.int64)
        for clip in np.argsort(-lengths, kind="stable"):
            places[clip] = loads.argmin()
            loads[places[clip]] += lengths[clip]
        if loads.max() <= limit:
            break
    return [indices[places == place] for place in range(len(loads))]

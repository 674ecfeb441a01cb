"""A long recording, put together in order, that remembers who says what and when."""

from dataclasses import dataclass

import numpy as np

from data_prep.demo.speech import Speech, Word, hiss
from speechbrain_ext.data.audio import SAMPLE_RATE

_FLOOR = 44  # dB under speech


@dataclass(frozen=True)
class Line:
    """A sentence on a tape. All times are seconds from the tape's start."""

    speaker: str
    start: float
    end: float
    words: tuple[Word, ...]
    channel: int

    @property
    def text(self) -> str:
        """The sentence as written."""
        return " ".join(word.text for word in self.words)


class Tape:
    """Sounds follow one another without overlap, on one or two channels."""

    def __init__(self, rng: np.random.Generator, channels: int = 1) -> None:
        self.lines: list[Line] = []
        self._rng, self._channels = rng, channels
        self._pieces: list[tuple[int, int, np.ndarray]] = []
        self._length = 0

    @property
    def seconds(self) -> float:
        """The length so far."""
        return self._length / SAMPLE_RATE

    def pause(self, shortest: float, longest: float) -> None:
        """Leave some seconds of noise floor."""
        self._length += round(self._rng.uniform(shortest, longest) * SAMPLE_RATE)

    def play(self, samples: np.ndarray, channel: int = 0) -> None:
        """Add a sound."""
        self._pieces.append((self._length, channel, samples))
        self._length += len(samples)

    def say(self, speaker: str, speech: Speech, channel: int = 0) -> None:
        """Add a sentence."""
        start = self.seconds
        self.play(speech.samples, channel)
        words = tuple(word.shifted(start) for word in speech.words)
        self.lines.append(Line(speaker, start, self.seconds, words, channel))

    def render(self) -> np.ndarray:
        """The samples at 16 kHz, as (frames, channels)."""
        samples = hiss(self._rng, self._length * self._channels, _FLOOR).reshape(self._length, -1)
        for start, channel, piece in self._pieces:
            samples[start : start + len(piece), channel] = piece
        return samples

"""SpeechBrain's time-domain SpecAugment: a change of speed, dropped bands and dropped chunks."""

from dataclasses import dataclass

import numpy as np
import soxr
from scipy.signal import oaconvolve
from speechbrain.processing.signal_processing import notch_filter

_TAPS = 101


@dataclass(frozen=True)
class TimeDomainSpecAugment:
    """Each clip loses up to ``bands`` frequency bands and up to ``chunks`` runs of samples.

    Before that its speed is kept, or raised or lowered by the share ``speed_change``.

    The filters are SpeechBrain's. Its modules draw from global generators and wait for the GPU for
    each clip, so this form runs on the loader's threads, from a seeded generator.
    """

    bands: int = 3
    band_width: float = 0.05
    chunks: int = 5
    chunk_samples: tuple[int, int] = (1000, 2000)
    speed_change: float = 0.0

    def __call__(
        self, waves: list[np.ndarray], rng: np.random.Generator, speakers: object = None
    ) -> list[np.ndarray]:
        if self.speed_change:
            speeds = 1 + self.speed_change * rng.integers(-1, 2, len(waves))
            waves = [soxr.resample(w, s, 1, "LQ") for w, s in zip(waves, speeds, strict=True)]
        return [self._drop_chunks(self._drop_bands(wave, rng), rng) for wave in waves]

    def _drop_bands(self, wave: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        centres = rng.uniform(1e-6, 1, rng.integers(self.bands + 1))
        if not len(centres):
            return wave.copy()
        kernel, *others = (notch_filter(c, _TAPS, self.band_width).numpy().ravel() for c in centres)
        for other in others:
            kernel = np.convolve(kernel, other)
        return oaconvolve(wave, kernel, mode="same").astype(np.float32, copy=False)

    def _drop_chunks(self, wave: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        shortest, longest = self.chunk_samples
        for length in rng.integers(shortest, longest + 1, rng.integers(self.chunks + 1)):
            start = rng.integers(max(len(wave) - length, 0) + 1)
            wave[start : start + length] = 0
        return wave

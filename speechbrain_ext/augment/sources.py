"""Draws random sounds and room responses from lists of files, passing over those that are bad."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import soxr

from speechbrain_ext.data.audio import SAMPLE_RATE, AudioError, audio_info, read_audio
from speechbrain_ext.data.files import StrPath
from speechbrain_ext.errors import UserError

logger = logging.getLogger(__name__)

Sound = StrPath | Sequence[StrPath]  # a file, or stems that are added up

_SILENCE = 10 ** (-70 / 20)  # RMS; what is quieter would be mixed in as amplified hiss
_ATTEMPTS = 200


def _excerpt(files: list[StrPath], length: int, rng: np.random.Generator) -> np.ndarray:
    """``length`` samples from a random place, of which only that part is decoded."""
    info = audio_info(files[0])
    frames = min(info.frames, -(-length * info.sample_rate // SAMPLE_RATE) + 1)
    start = int(rng.integers(info.frames - frames + 1))
    stems = [read_audio(file, start, start + frames) for file in files]
    sound = np.sum([stem[: min(map(len, stems))] for stem in stems], axis=0)
    if 0 < len(sound) < length:  # looped, from a random place
        sound = np.roll(sound, rng.integers(len(sound)))
    sound = np.resize(sound, length)
    sound -= sound.mean()
    if sound.std() < _SILENCE:
        raise AudioError(files[0], "silent excerpt")
    return sound


def _read_aachen(path: StrPath) -> np.ndarray:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        content = loadmat(os.fspath(path), simplify_cells=True)
        samples, rate = np.ravel(content["h_air"]), float(content["air_info"]["fs"])
    except (OSError, ValueError, LookupError, TypeError, NotImplementedError, MatReadError):
        raise AudioError(path, "corrupt audio", "not a response of Aachen AIR") from None
    return soxr.resample(samples.astype(np.float32), rate, SAMPLE_RATE)


def _response(path: StrPath) -> np.ndarray:
    # One microphone: the mean of several would be a comb filter.
    response = _read_aachen(path) if Path(path).suffix == ".mat" else read_audio(path, channel=0)
    if not response.any() or not np.isfinite(response).all():
        raise AudioError(path, "silent response")
    return response


class Sources:
    """A draw depends on the generator alone, never on earlier draws, so a run can be resumed."""

    def __init__(self, sounds: Sequence[Sound], counts: Counter[str]) -> None:
        if isinstance(sounds, str | os.PathLike) or not len(sounds):
            raise UserError(f"expected a list of one or more sound files, not {sounds!r}.")
        self._sounds, self._counts = sounds, counts

    def _draw(
        self, read: Callable[[list[StrPath]], np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        for _ in range(_ATTEMPTS):
            sound = self._sounds[int(rng.integers(len(self._sounds)))]
            try:
                return read([sound] if isinstance(sound, str | os.PathLike) else list(sound))
            except AudioError as error:
                failure, key = error, f"redrawn: {error.reason}"
                self._counts[key] += 1
                if (times := self._counts[key]).bit_count() == 1:  # ever more rarely
                    logger.warning("%s, %d so far, the last in %s", key, times, error.path)
        raise UserError(f"{_ATTEMPTS} sounds in a row were unusable, the last being {failure}")

    def excerpt(self, length: int, rng: np.random.Generator) -> np.ndarray:
        """``length`` samples of a random sound that are not silent, with no DC offset."""
        return self._draw(lambda files: _excerpt(files, length, rng), rng)

    def response(self, rng: np.random.Generator) -> np.ndarray:
        """A random room response, whole."""
        return self._draw(lambda files: _response(files[0]), rng)

"""Synthetic noise, music and room responses, as float32 samples at 16 kHz."""

import numpy as np

from data_prep.demo.speech import at_level
from speechbrain_ext.data.audio import SAMPLE_RATE

_PENTATONIC = np.array([0, 2, 4, 7, 9, 12])  # semitones
_VOWELS = np.array([(750, 1200, 2600), (400, 2100, 2700), (300, 2300, 3000), (450, 850, 2500)])
_TABLE = np.arange(1024) / 1024  # one period


def noise(rng: np.random.Generator, seconds: float) -> np.ndarray:
    """Coloured noise that swells and fades, with a hum and some clicks."""
    time = _time(seconds)
    spectrum = np.fft.rfft(rng.standard_normal(len(time)))
    hertz = np.fft.rfftfreq(len(time), 1 / SAMPLE_RATE)
    wash = np.fft.irfft(spectrum * (hertz + 50) ** -rng.uniform(0, 1), len(time))
    wash *= 1 + rng.uniform(0, 0.8) * np.sin(2 * np.pi * rng.uniform(0.3, 4) * time)
    hum = np.sin(2 * np.pi * rng.uniform(50, 400) * time) ** 3
    clicks = rng.standard_normal(len(time)) * np.exp(-150 * (time % rng.uniform(0.15, 0.9)))
    return at_level(
        at_level(wash) + at_level(hum, rng.uniform(3, 20)) + at_level(clicks, rng.uniform(6, 20))
    )


def song(rng: np.random.Generator, seconds: float) -> dict[str, np.ndarray]:
    """The stems ``drums``, ``bass``, ``other`` and ``vocals``, in one key and tempo."""
    time = _time(seconds)
    beat = 60 / rng.uniform(80, 140)
    key = 110 * 2 ** rng.uniform(0, 1)

    def tune(root: float, length: float) -> np.ndarray:
        """The frequency at every sample of a melody of equal notes."""
        notes = rng.choice(_PENTATONIC, int(seconds / length) + 1)
        return (root * 2 ** (notes / 12))[(time / length).astype(int)]

    def pluck(root: float, length: float, harmonics: int) -> np.ndarray:
        strengths = rng.uniform(0.3, 1, harmonics) / np.arange(1, harmonics + 1)
        return _tone(tune(root, length), strengths) * np.exp(-3 * (time % length) / length)

    kick = np.sin(2 * np.pi * 60 * (time % beat)) * np.exp(-25 * (time % beat))
    hat = rng.standard_normal(len(time)) * np.exp(-60 * (time % (beat / 2)))
    return {
        "drums": at_level(kick + 0.3 * hat, 8),
        "bass": at_level(pluck(key / 2, 2 * beat, 4), 7),
        "other": at_level(pluck(2 * key, beat / 2, 8) + pluck(key, beat, 10), 3),
        "vocals": at_level(_sing(rng, tune(key, beat), round(beat * SAMPLE_RATE)), 2),
    }


def music(rng: np.random.Generator, seconds: float, vocals: bool) -> np.ndarray:
    """A song mixed down, with or without its singer."""
    stems = [stem for name, stem in song(rng, seconds).items() if vocals or name != "vocals"]
    return at_level(np.sum(stems, axis=0))


def room_response(rng: np.random.Generator, reverberation_time: float) -> np.ndarray:
    """A direct sound, then a diffuse tail that falls by 60 dB in ``reverberation_time`` seconds."""
    time = _time(reverberation_time)
    response = 0.03 * rng.standard_normal(len(time)) * 10 ** (-3 * time / reverberation_time)
    direct = int(rng.integers(20, 100))
    response[:direct] = 0
    response[direct] = 0.9
    return response.astype(np.float32)


def _time(seconds: float) -> np.ndarray:
    return np.arange(round(seconds * SAMPLE_RATE)) / SAMPLE_RATE


def _tone(hertz: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """A tone that follows ``hertz``, with harmonics of those strengths."""
    period = strengths @ np.sin(2 * np.pi * np.outer(np.arange(1, len(strengths) + 1), _TABLE))
    return period[(np.cumsum(hertz) * (len(_TABLE) / SAMPLE_RATE)).astype(int) % len(_TABLE)]


def _sing(rng: np.random.Generator, hertz: np.ndarray, note_length: int) -> np.ndarray:
    """One vowel a note, with vibrato."""
    notes = []
    for note in np.split(hertz, range(note_length, len(hertz), note_length)):
        index = np.arange(len(note))
        pitch = np.median(note)
        harmonics = np.arange(pitch, 4000, pitch)
        strengths = (1 / (1 + ((harmonics[:, None] - rng.choice(_VOWELS)) / 110) ** 2)).sum(axis=1)
        vibrato = 1 + 0.02 * np.sin(2 * np.pi * 5.5 * index / SAMPLE_RATE)
        swell = np.sin(np.pi * index / note_length) ** 0.5
        notes.append(_tone(pitch * vibrato, strengths / np.sqrt(harmonics)) * swell)
    return np.concatenate(notes)

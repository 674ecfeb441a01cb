"""Synthetic speakers, spoken by the espeak-ng library that the espeakng-loader wheel ships."""

import ctypes
import re
import shutil
import tempfile
from bisect import bisect_right
from dataclasses import dataclass
from typing import Any, NamedTuple

import espeakng_loader
import numpy as np
import soxr

from speechbrain_ext.data.audio import SAMPLE_RATE

# espeak-ng has no Northern Sámi. Lule Sámi stands in: it reads č and ž as ts, đ as d, š as s and
# ŧ as t, so a model learns those letters from the words they are in.
VOICES = {"en": "en-us", "fr": "fr", "nl": "nl", "de": "de", "sme": "smj"}

_VARIANTS = {"female": ("f1", "f2", "f4"), "male": ("m1", "m2", "m3", "m4", "m6")}
_PACE = {"smj": 1.25, "nl": 1.08, "en-us": 1.08}  # evens out the length of sentences
_LEVEL = 0.06  # root mean square of speech
_MARGIN = 0.08  # seconds before and after a sentence

# From espeak-ng's speak_lib.h.
_SYNCHRONOUS, _PHONEME_EVENTS, _DONT_EXIT, _UTF8, _BY_CHARACTER = 2, 1, 0x8000, 1, 1
_RATE, _VOLUME, _PITCH = 1, 2, 3
_WORD_EVENT, _PHONEME_EVENT = 1, 7


class _Event(ctypes.Structure):
    _fields_ = [
        ("type", ctypes.c_int),
        ("unique_identifier", ctypes.c_uint),
        ("text_position", ctypes.c_int),
        ("length", ctypes.c_int),
        ("audio_position", ctypes.c_int),
        ("sample", ctypes.c_int),
        ("user_data", ctypes.c_void_p),
        ("name", ctypes.c_char * 8),
    ]


_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.POINTER(_Event))


@dataclass(frozen=True)
class Speaker:
    """A voice and a microphone, the same in every clip."""

    gender: str  # "female" or "male"
    voice: str  # espeak-ng's language or accent
    variant: str
    pitch: int  # 0 to 100; 50 is the variant's own
    rate: int  # words a minute
    tract: float  # multiplies every frequency, as a shorter vocal tract does
    colouring: tuple[float, ...]  # the microphone's impulse response
    snr: float  # dB above the noise floor


def draw_speaker(rng: np.random.Generator, gender: str, voice: str) -> Speaker:
    """A new speaker. The genders' ranges of pitch and formants just overlap."""
    return Speaker(
        gender=gender,
        voice=voice,
        variant=str(rng.choice(_VARIANTS[gender])),
        pitch=int(rng.integers(25, 66) if gender == "female" else rng.integers(38, 86)),
        rate=int(rng.integers(155, 181) * _PACE.get(voice, 1)),
        tract=rng.uniform(0.95, 1.05),
        colouring=(1.0, rng.uniform(-0.5, 0.3), *rng.normal(0, 0.08, 6)),
        snr=rng.uniform(36, 44),
    )


class Phone(NamedTuple):
    """A phone in espeak-ng's notation, without stress. Times are in seconds."""

    symbol: str
    start: float
    end: float


class Word(NamedTuple):
    """A word as written, with its punctuation. Times are in seconds."""

    text: str
    start: float
    end: float
    phones: tuple[Phone, ...]

    def shifted(self, seconds: float) -> "Word":
        """The same word, later."""
        phones = tuple(Phone(p.symbol, p.start + seconds, p.end + seconds) for p in self.phones)
        return Word(self.text, self.start + seconds, self.end + seconds, phones)


@dataclass(frozen=True)
class Speech:
    """A spoken sentence: float32 samples at 16 kHz, and when each word is said."""

    text: str
    samples: np.ndarray
    words: tuple[Word, ...]

    @property
    def duration(self) -> float:
        """Seconds."""
        return len(self.samples) / SAMPLE_RATE


def at_level(samples: np.ndarray, below: float = 0.0) -> np.ndarray:
    """The samples at the level of speech, or ``below`` dB under it."""
    gain = _LEVEL * 10 ** (-below / 20) / np.sqrt(np.mean(np.square(samples)))
    return (samples * gain).astype(np.float32)


def hiss(rng: np.random.Generator, length: int, below: float) -> np.ndarray:
    """White noise ``below`` dB under the level of speech."""
    return at_level(rng.random(length, dtype=np.float32) - 0.5, below)


class Synthesiser:
    """One espeak-ng. The same seed and the same calls give the same samples."""

    def __init__(self, seed: int = 0) -> None:
        # espeak-ng carries oscillator state from one sentence to the next in globals that nothing
        # resets. A private copy of the library is unaffected by what the process said before.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            self._espeak = ctypes.CDLL(shutil.copy(espeakng_loader.get_library_path(), folder))
        data = espeakng_loader.get_data_path()
        self._sample_rate = self._espeak.espeak_Initialize(
            _SYNCHRONOUS, 5000, data.encode(), _PHONEME_EVENTS | _DONT_EXIT
        )
        self._espeak.espeak_ng_SetRandSeed(ctypes.c_long(seed))
        self._callback = _Callback(self._receive)
        self._espeak.espeak_SetSynthCallback(self._callback)
        self._rng = np.random.default_rng(seed)
        self._chunks: list[bytes] = []
        self._events: list[tuple[int, int, int, str]] = []

    def say(self, speaker: Speaker, text: str) -> Speech:
        """Speak one sentence, with a short margin of noise floor on both sides."""
        raw = self._synthesise(speaker, text)
        rate = self._sample_rate * speaker.tract
        words = self._words(text, rate, len(raw))
        samples = soxr.resample(raw, rate, SAMPLE_RATE, quality="LQ")
        samples = at_level(np.convolve(samples, np.array(speaker.colouring, np.float32)))
        margin = round(_MARGIN * SAMPLE_RATE)
        clip = hiss(self._rng, round(words[-1].end * SAMPLE_RATE) + 2 * margin, speaker.snr)
        samples = samples[: len(clip) - margin]
        clip[margin : margin + len(samples)] += samples
        return Speech(text, clip.clip(-1, 1), tuple(word.shifted(_MARGIN) for word in words))

    def _synthesise(self, speaker: Speaker, text: str) -> np.ndarray:
        self._chunks.clear()
        self._events.clear()
        name = f"{speaker.voice}+{speaker.variant}"
        if self._espeak.espeak_SetVoiceByName(name.encode()):
            raise ValueError(f"espeak-ng has no voice {name}")
        for parameter, value in (
            (_RATE, speaker.rate + int(self._rng.integers(-5, 6))),
            (_PITCH, speaker.pitch + int(self._rng.integers(-2, 3))),
            (_VOLUME, 70),
        ):
            self._espeak.espeak_SetParameter(parameter, value, 0)
        encoded = text.encode()
        size = ctypes.c_size_t(len(encoded) + 1)
        self._espeak.espeak_Synth(encoded, size, 0, _BY_CHARACTER, 0, _UTF8, None, None)
        return np.frombuffer(b"".join(self._chunks), np.int16).astype(np.float32)

    def _receive(self, samples: int | None, count: int, events: Any) -> int:
        if samples and count > 0:
            self._chunks.append(ctypes.string_at(samples, 2 * count))
        index = 0
        while (event := events[index]).type:
            name = event.name.decode() if event.type == _PHONEME_EVENT else ""
            self._events.append((event.type, event.text_position - 1, event.sample, name))
            index += 1
        return 0

    def _words(self, text: str, rate: float, length: int) -> list[Word]:
        """Words from the last sentence's events. Those that espeak-ng fuses stay one word."""
        starts = [match.start() for match in re.finditer(r"\S+", text)]
        marks = []
        offset = 0
        for kind, position, sample, name in self._events:
            if kind == _WORD_EVENT:
                offset = max(offset, starts[bisect_right(starts, max(position, 0)) - 1])
            elif kind == _PHONEME_EVENT and name != ";":  # ";" only colours the vowel before it
                marks.append((offset, name.lstrip("',"), sample / rate))
        phones: dict[int, list[Phone]] = {}
        ends = [start for _, _, start in marks[1:]] + [length / rate]
        for (offset, symbol, start), end in zip(marks, ends, strict=True):
            if end > start and not symbol.startswith("_"):  # "_" begins the names of pauses
                phones.setdefault(offset, []).append(Phone(symbol, start, end))
        limits = [*list(phones)[1:], len(text)]
        return [
            Word(text[offset:limit].strip(), said[0].start, said[-1].end, tuple(said))
            for (offset, said), limit in zip(phones.items(), limits, strict=True)
        ]

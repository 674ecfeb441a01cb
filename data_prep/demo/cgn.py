"""A synthetic Corpus Gesproken Nederlands.

::

    CGN_2.0.3/data/
        audio/wav/comp-<a..o>/<nl|vl>/f<n|v>000001.wav
        annot/text/<ort|awd>/comp-<a..o>/<nl|vl>/f<n|v>000001.<ort|awd>.gz
        meta/text/speakers.txt, recordings.txt

Annotations are gzipped Latin-1 short TextGrids: ``.ort`` has one chunk a sentence, and ``.awd`` the
synthesiser's own word and phone times in CGN's phone symbols. Components a and c are stereo, one
speaker a channel, and c is 8 kHz A-law. A few chunks have ``uh``, ``*a``, ``ggg`` or ``xxx``.
No sentence occurs twice, so splits that share no speaker share no sentence either. espeak-ng has no
Flemish: both regions have its one Dutch accent.
"""

import gzip
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from data_prep.demo.speech import Phone, Speaker, Speech, Word, hiss
from data_prep.demo.studio import Studio, built_once, save_audio, save_lines, scaled
from data_prep.demo.tape import Line, Tape
from speechbrain_ext.data.audio import SAMPLE_RATE

# Speakers a recording, chunks a speaker, and recordings in the Netherlands and in Flanders.
_COMPONENTS = {
    "a": (2, 6, 1, 3),
    "b": (2, 6, 0, 1),
    "c": (2, 6, 1, 3),
    "f": (2, 8, 8, 8),
    "g": (2, 6, 0, 1),
    "i": (1, 8, 6, 6),
    "j": (1, 8, 6, 6),
    "k": (1, 8, 9, 9),
    "l": (1, 8, 6, 6),
    "n": (1, 8, 0, 2),
    "o": (1, 11, 2, 44),
}
# espeak-ng's Dutch phones that CGN writes differently. "!" is its t before a word boundary.
_PHONES = {
    **{"a:": "a", "e:": "e", "o:": "o", "Y:": "2", "8": "Y"},
    **{"EI": "E+", "Wy": "Y+", "VU": "A+", "Q": "G", "v#": "w", "!": "t"},
}
_SEXES = {"male": "sex1", "female": "sex2"}

_Interval = tuple[float, float, str]


def build(scale: float = 1.0) -> Path:
    """The folder that holds ``CGN_2.0.3``."""
    return built_once("cgn", scale, lambda root: _write(root / "CGN_2.0.3" / "data", scale))


def _write(data: Path, scale: float) -> None:
    studio = Studio("cgn", "nl")
    speakers = ["type\tcreator\tversion\tupdate\tID\tsex\tbirthYear"]
    recordings = ["recordingID\tspeakerIDs"]
    for component, (voices, chunks, *counts) in _COMPONENTS.items():
        for region, count in zip(("nl", "vl"), counts, strict=True):
            # A miniature keeps many speakers and few chunks, so that it can still be split.
            for _ in range(scaled(count, scale**0.4) if count else 0):
                cast = {}
                for _ in range(voices):
                    name = f"{region[0].upper()}{len(speakers):05d}"
                    cast[name] = studio.speaker(len(speakers))
                    sex, year = _SEXES[cast[name].gender], studio.rng.integers(1930, 1985)
                    speakers.append(f"SPEAKER\tsynthetic\t1\t2004\t{name}\t{sex}\t{year}")
                recording = f"f{region[0]}{len(recordings):06d}"
                recordings.append(f"{recording}\t{', '.join(cast)}")
                tape = _record(studio, cast, scaled(chunks, scale**0.6, 2), component in "ac")
                _save(data, Path(f"comp-{component}", region, recording), tape, component == "c")
    save_lines(data / "meta/text/speakers.txt", speakers)
    save_lines(data / "meta/text/recordings.txt", recordings)


def _record(studio: Studio, cast: dict[str, Speaker], chunks: int, stereo: bool) -> Tape:
    tape = Tape(studio.rng, 1 + stereo)
    for _ in range(chunks):
        for side, (name, speaker) in enumerate(cast.items()):
            tape.pause(0.05, 0.25)
            tape.say(name, _chunk(studio, speaker), side * stereo)
    tape.pause(0.1, 0.3)
    return tape


def _chunk(studio: Studio, speaker: Speaker) -> Speech:
    """A sentence or, now and then, a cough, a mumble, a hesitation or a false start."""
    text = studio.sentences.draw()
    text = text[0].lower() + text[1:]  # capitals are for names
    chance = studio.rng.random()
    if chance < 0.01:
        length = SAMPLE_RATE // 2
        return _noise(hiss(studio.rng, length, -3) * np.geomspace(1, 0.01, length), "ggg.", "#")
    if chance < 0.02:
        backwards = studio.synthesiser.say(speaker, text).samples[:-SAMPLE_RATE:-1]
        return _noise(backwards, "xxx.", "[]")
    if chance < 0.035:
        return studio.synthesiser.say(speaker, f"uh {text}")
    if chance < 0.05:
        speech = studio.synthesiser.say(speaker, f"ta {text}")
        words = (speech.words[0]._replace(text="ta*a"), *speech.words[1:])
        return replace(speech, text=f"ta*a {text}", words=words)
    return studio.synthesiser.say(speaker, text)


def _noise(samples: np.ndarray, text: str, symbol: str) -> Speech:
    end = len(samples) / SAMPLE_RATE
    return Speech(text, samples, (Word(text, 0, end, (Phone(symbol, 0, end),)),))


def _save(data: Path, name: Path, tape: Tape, telephone: bool) -> None:
    rate, subtype = (8000, "ALAW") if telephone else (SAMPLE_RATE, "PCM_16")
    save_audio(data / "audio/wav" / f"{name}.wav", tape.render(), rate, subtype)
    by_speaker: dict[str, list[Line]] = {}
    for line in tape.lines:
        by_speaker.setdefault(line.speaker, []).append(line)
    ort: dict[str, list[_Interval]] = {}
    awd: dict[str, list[_Interval]] = {}
    for speaker, lines in by_speaker.items():
        words = [word for line in lines for word in line.words]
        ort[speaker] = [(line.start, line.end, line.text) for line in lines]
        awd[speaker] = [(word.start, word.end, word.text) for word in words]
        awd[f"{speaker}_FON"] = [(w.start, w.end, "".join(map(_symbol, w.phones))) for w in words]
        awd[f"{speaker}_SEG"] = [(p.start, p.end, _symbol(p)) for w in words for p in w.phones]
    ort.update(BACKGROUND=[], COMMENT=[])
    for kind, tiers in (("ort", ort), ("awd", awd)):
        path = data / "annot/text" / kind / f"{name}.{kind}.gz"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(_textgrid(tiers, tape.seconds).encode("latin-1"), mtime=0))


def _symbol(phone: Phone) -> str:
    return _PHONES.get(phone.symbol, phone.symbol)


def _textgrid(tiers: dict[str, list[_Interval]], seconds: float) -> str:
    extent = f"0.000\n{seconds:.3f}"
    parts = ['File type = "ooTextFile short"\n"TextGrid"\n', extent, "<exists>", str(len(tiers))]
    for name, labelled in tiers.items():
        intervals = _with_pauses(labelled, seconds)
        parts += ['"IntervalTier"', f'"{name}"', extent, str(len(intervals))]
        parts += [f'{start:.3f}\n{end:.3f}\n"{text}"' for start, end, text in intervals]
    return "\n".join(parts) + "\n"


def _with_pauses(labelled: Iterable[_Interval], seconds: float) -> list[_Interval]:
    """Intervals that cover the recording, to the millisecond."""
    intervals, reached = [], 0.0
    for start, end, text in [*labelled, (seconds, seconds, "")]:
        for limit, label in ((round(start, 3), ""), (round(end, 3), text)):
            if limit > reached:
                intervals.append((reached, limit, label))
                reached = limit
    return intervals

"""A synthetic broadcast archive in Dutch (``nl``) or Northern Sámi (``sme``).

::

    archive/broadcast_01.flac ...      speaker turns, with music and silence between them
    metadata.csv                       file, title, summary, date, genre, duration (seconds)
    whisper/ whisperx_asr/ whisperx_align/ whisperx_diar/ rttm/
                                       stand-ins for the models' output: see stand_ins.py
    transcribed/                       Sámi only: see transcribed.py

The metadata has one sports item, and one consecutive duplicate, for the archive filter to drop.
Sámi is spoken by espeak-ng's Lule Sámi voice, which stands in for Northern Sámi.
"""

import shutil
from pathlib import Path

from data_prep.demo import sounds
from data_prep.demo.stand_ins import write_stand_ins
from data_prep.demo.studio import Studio, built_once, save_audio, save_lines, scaled
from data_prep.demo.tape import Tape
from data_prep.demo.transcribed import write_transcribed

_GENRES = ("documentary", "quiz", "news analysis", "talk show")
_PROGRAMMES, _SPEAKERS, _TURNS = 10, 5, 18  # speakers and turns are those of one programme
STAND_INS = """\
The folders whisper, whisperx_asr, whisperx_align, whisperx_diar and rttm stand in for the output of
Whisper, WhisperX and pyannote. They were written from the known truth; no model was run."""
_LULE = "espeak-ng has no Northern Sámi: its Lule Sámi voice stands in."


def build(language: str = "nl", scale: float = 1.0) -> Path:
    """The folder that holds the archive, its metadata and the stand-ins."""

    def write(root: Path) -> None:
        studio = Studio("broadcast", language)
        _write_archive(root, studio, scale**0.5)
        if language == "sme":
            write_transcribed(root / "transcribed", studio, scale)

    notes = f"{STAND_INS}\n{_LULE}" if language == "sme" else STAND_INS
    return built_once(f"broadcast_{language}", scale, write, notes)


def _write_archive(root: Path, studio: Studio, scale: float) -> None:
    rows = ["file,title,summary,date,genre,duration"]
    for number in range(scaled(_PROGRAMMES, scale, 3)):
        tape, music = _programme(studio, scaled(_TURNS, scale, 3))
        original = root / "archive" / f"broadcast_{len(rows):02d}.flac"
        save_audio(original, tape.render())
        genre = "sports" if number == 1 else _GENRES[number % len(_GENRES)]
        files = [original]
        if number == 0:
            files.append(original.with_stem("broadcast_02"))
            shutil.copy(*files)
        for file in files:
            write_stand_ins(root, file.stem, tape.lines, music, studio.language, studio.rng)
            rows.append(
                f"{file.name},Programme {number + 1},Synthetic broadcast {number + 1},"
                f"{1990 + number}-03-01,{genre},{tape.seconds:.2f}"
            )
    save_lines(root / "metadata.csv", rows)


def _programme(studio: Studio, turns: int) -> tuple[Tape, list[tuple[float, float]]]:
    """A recording, and when its music plays."""
    rng, tape, music = studio.rng, Tape(studio.rng), []
    cast = [studio.speaker(int(rng.integers(2))) for _ in range(_SPEAKERS)]
    who = 0
    for turn in range(turns):
        if turn % 6 == 0:
            start = tape.seconds
            tape.play(sounds.music(rng, rng.uniform(3, 6), vocals=turn == 6))
            music.append((round(start, 3), round(tape.seconds, 3)))
        tape.pause(*((2, 4) if turn % 6 == 2 else (0.2, 0.6)))
        who = (who + int(rng.integers(1, _SPEAKERS))) % _SPEAKERS
        for _ in range(rng.choice((1, 2, 2, 2, 3, 4, 4, 4))):
            tape.say(str(who), studio.speak(cast[who]))
            tape.pause(0, 0.1)
    return tape, music

"""A synthetic test set in the manner of N-Best 2008.

::

    nbest/ref/nbest-eval-2008-<bn|cts>-<nl|vl>.stm
    nbest/audio/<bn|cts>-<nl|vl>-<number>.wav

Broadcast news (bn) is 16 kHz mono, and opens with a tune that the STM excludes from scoring.
Telephone speech (cts) is 8 kHz A-law stereo, one speaker a channel.
"""

from pathlib import Path

from data_prep.demo import sounds
from data_prep.demo.studio import Studio, built_once, save_audio, save_lines, scaled
from data_prep.demo.tape import Tape

_RECORDINGS = {"bn-nl": 4, "bn-vl": 4, "cts-nl": 2, "cts-vl": 2}
_TURNS = 5  # for each of a recording's two speakers


def build(scale: float = 1.0) -> Path:
    """The folder that holds ``nbest``."""
    return built_once("nbest", scale, lambda root: _write(root / "nbest", scale**0.5))


def _write(folder: Path, scale: float) -> None:
    studio = Studio("nbest", "nl")
    for condition, count in _RECORDINGS.items():
        lines = [";; Synthetic speech"]
        for number in range(scaled(count, scale)):
            path = folder / "audio" / f"{condition}-{number:03d}.wav"
            lines += _record(studio, path, scaled(_TURNS, scale), condition.startswith("cts"))
        save_lines(folder / "ref" / f"nbest-eval-2008-{condition}.stm", lines)


def _record(studio: Studio, path: Path, turns: int, telephone: bool) -> list[str]:
    """Write a recording and return its STM lines."""
    name, tape, stm = path.stem, Tape(studio.rng, 1 + telephone), []
    cast = {f"{name}_{side}": studio.speaker(side) for side in range(2)}
    if not telephone:
        tape.play(sounds.music(studio.rng, 2, vocals=False))
        stm.append(f"{name} 1 excluded 0.000 {tape.seconds:.3f} IGNORE_TIME_SEGMENT_IN_SCORING")
    for _ in range(turns):
        for side, (label, speaker) in enumerate(cast.items()):
            tape.say(label, studio.speak(speaker, "test"), side * telephone)
            tape.pause(0.1, 0.4)
    if telephone:
        save_audio(path, tape.render(), 8000, "ALAW")
    else:
        save_audio(path, tape.render())
    return stm + [
        f"{name} {line.channel + 1} {line.speaker} {line.start:.3f} {line.end:.3f} "
        f"<O,{cast[line.speaker].gender[0].upper()}> {line.text.rstrip('.').lower()}"
        for line in sorted(tape.lines, key=lambda line: line.channel)
    ]

"""A few transcribed hours of Northern Sámi, in miniature.

::

    train.txt, dev.txt                 file|text lines, with paths relative to this folder
    audio/<speaker>/<speaker>_000.wav
    test/interview_01.eaf, .wav        ELAN, with a tier of type "speech" for each participant

One line in twenty is typed with look-alikes (ð for đ, ń for ŋ) or decomposed accents.
"""

import unicodedata
from pathlib import Path
from xml.etree import ElementTree

from data_prep.demo.studio import Studio, save_audio, save_lines, scaled
from data_prep.demo.tape import Tape

_LISTS = {"train": (40, 18), "dev": (10, 6)}  # speakers, and clips a speaker
_INTERVIEWS, _TURNS = 6, 8
_LOOK_ALIKES = str.maketrans("đŋ", "ðń")


def write_transcribed(folder: Path, studio: Studio, scale: float) -> None:
    """Write the lists and the ELAN recordings into ``folder``."""
    scale **= 0.5  # applies both to speakers and to their clips
    for split, (speakers, clips) in _LISTS.items():
        lines: list[str] = []
        for index in range(scaled(speakers, scale, 2)):
            speaker, name = studio.speaker(index), f"{split}{index:02d}"
            for number in range(scaled(clips, scale)):
                speech, file = studio.speak(speaker, split), f"audio/{name}/{name}_{number:03d}.wav"
                save_audio(folder / file, speech.samples)
                lines.append(f"{file}|{_as_typed(speech.text, len(lines))}")
        save_lines(folder / f"{split}.txt", lines)
    for number in range(1, scaled(_INTERVIEWS, scale, 2) + 1):
        tape = Tape(studio.rng)
        cast = {f"test{number:02d}{side}": studio.speaker(n) for n, side in enumerate("fm")}
        for _ in range(scaled(_TURNS, scale)):
            for name, speaker in cast.items():
                tape.say(name, studio.speak(speaker, "test"))
                tape.pause(0.2, 0.6)
        audio = folder / "test" / f"interview_{number:02d}.wav"
        save_audio(audio, tape.render())
        _write_eaf(audio, tape)


def _as_typed(text: str, line: int) -> str:
    return text if line % 20 else unicodedata.normalize("NFD", text).translate(_LOOK_ALIKES)


def _write_eaf(audio: Path, tape: Tape) -> None:
    add = ElementTree.SubElement
    root = ElementTree.Element(
        "ANNOTATION_DOCUMENT", AUTHOR="", DATE="2024-01-01T00:00:00Z", FORMAT="3.0", VERSION="3.0"
    )
    header = add(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    urls = {"MEDIA_URL": f"file:///{audio.name}", "RELATIVE_MEDIA_URL": f"./{audio.name}"}
    add(header, "MEDIA_DESCRIPTOR", urls, MIME_TYPE="audio/x-wav")
    times = add(root, "TIME_ORDER")
    tiers = {
        name: add(root, "TIER", LINGUISTIC_TYPE_REF="speech", PARTICIPANT=name, TIER_ID=name)
        for name in dict.fromkeys(line.speaker for line in tape.lines)
    }
    for number, line in enumerate(tape.lines, 1):
        attributes = {"ANNOTATION_ID": f"a{number}"}
        for side, seconds in enumerate((line.start, line.end), 1):
            slot = attributes[f"TIME_SLOT_REF{side}"] = f"ts{len(times) + 1}"
            add(times, "TIME_SLOT", TIME_SLOT_ID=slot, TIME_VALUE=str(round(seconds * 1000)))
        annotation = add(add(tiers[line.speaker], "ANNOTATION"), "ALIGNABLE_ANNOTATION", attributes)
        add(annotation, "ANNOTATION_VALUE").text = line.text
    add(root, "LINGUISTIC_TYPE", LINGUISTIC_TYPE_ID="speech", TIME_ALIGNABLE="true")
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(audio.with_suffix(".eaf"), "UTF-8", xml_declaration=True)

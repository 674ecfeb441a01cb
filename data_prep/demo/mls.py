"""A synthetic Multilingual LibriSpeech in Dutch, German and French.

::

    mls_<dutch|german|french>/
        metainfo.txt
        <train|dev|test>/transcripts.txt, segments.txt
        <train|dev|test>/audio/<speaker>/<book>/<speaker>_<book>_000000.flac

As in the real corpus, the order of a book's ids is not their order in time.
"""

from collections.abc import Sequence
from pathlib import Path

from data_prep.demo.studio import Studio, built_once, save_audio, save_lines, scaled

_CODES = {"dutch": "nl", "german": "de", "french": "fr"}
_SPLITS = {"train": (24, 17), "dev": (8, 5), "test": (8, 6)}  # speakers, and clips a speaker
# The corpus has neither punctuation nor symbols.
_PLAIN = str.maketrans({".": "", "’": "'", "€": "euros", "$": "dollars"})


def build(scale: float = 1.0, languages: Sequence[str] = tuple(_CODES)) -> Path:
    """The folder that holds an ``mls_<language>`` for each language."""

    def write(root: Path) -> None:
        for language in languages:
            _write(root / f"mls_{language}", language, scale**0.5)

    return built_once("_".join(["mls", *(_CODES[name] for name in languages)]), scale, write)


def _write(folder: Path, language: str, scale: float) -> None:
    studio = Studio("mls", _CODES[language])
    reader = 10000 * (1 + list(_CODES).index(language))
    metainfo = ["SPEAKER | GENDER | PARTITION | MINUTES | BOOK ID | TITLE | CHAPTER"]
    for split, (speakers, clips) in _SPLITS.items():
        transcripts, segments = [], []
        for index in range(scaled(speakers, scale, 4)):
            speaker, reader, book = studio.speaker(index), reader + 1, 700 + index % 5
            seconds = 0.0
            for number in studio.rng.permutation(scaled(clips, scale, 2)):
                name = f"{reader}_{book}_{number:06d}"
                speech = studio.speak(speaker, split)
                save_audio(folder / split / f"audio/{reader}/{book}/{name}.flac", speech.samples)
                transcripts.append(f"{name}\t{speech.text.lower().translate(_PLAIN)}")
                start, seconds = seconds, seconds + speech.duration
                source = f"http://synthetic.invalid/{book}_{reader}.mp3"
                segments.append(f"{name}\t{source}\t{start:.2f}\t{seconds:.2f}")
            metainfo.append(
                f"{reader:<7} | {speaker.gender[0].upper():<6} | {split:<9} | "
                f"{seconds / 60:<7.3f} | {book:<7} | Book {book} | Chapter {reader}"
            )
        save_lines(folder / split / "transcripts.txt", sorted(transcripts))
        save_lines(folder / split / "segments.txt", sorted(segments))
    save_lines(folder / "metainfo.txt", metainfo)

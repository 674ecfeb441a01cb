"""A synthetic LibriSpeech, beside everything else that the data-quality study reads.

::

    LibriSpeech/
        SPEAKERS.TXT CHAPTERS.TXT
        <subset>/<speaker>/<chapter>/<speaker>-<chapter>-0000.flac, <speaker>-<chapter>.trans.txt
    librispeech_finetuning/<1h/0 to 1h/5, 9h>/<clean|other>/<speaker>/<chapter>/
    musan/ fma_small/ separated/ RIRS_NOISES/      see sound_corpora.py

The subsets are train-clean-100, dev-clean, dev-other, test-clean and test-other; "other" speech is
noisier. Every speaker reads two chapters, from different books. Libri-Light's clean clips are
copies from train-clean-100, and its other speakers are listed under train-other-500. ``1h/0`` is by
far its largest part, so that the ten-minute set does hold about ten minutes.
"""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

from data_prep.demo.sound_corpora import write_sound_corpora
from data_prep.demo.speech import Speaker
from data_prep.demo.studio import Studio, built_once, save_audio, save_lines, scaled

# Speakers, and clips a chapter.
_SUBSETS = {
    "train-clean-100": (60, 12),
    "dev-clean": (12, 5),
    "dev-other": (8, 3),
    "test-clean": (12, 5),
    "test-other": (12, 4),
}
# Chapters of clean and of other speech, each from its own speaker.
_LIMITED = {"1h/0": (16, 5), **{f"1h/{part}": (1, 1) for part in range(1, 6)}, "9h": (8, 2)}
_BOOKS = 17


@dataclass(frozen=True)
class _Chapter:
    number: int
    reader: int
    sex: str
    subset: str
    minutes: float

    @property
    def path(self) -> Path:
        return Path(str(self.reader), str(self.number))


def build(scale: float = 1.0) -> Path:
    """The folder that holds ``LibriSpeech`` and the corpora beside it."""

    def write(root: Path) -> None:
        _Library(root, scale**0.5).write()
        write_sound_corpora(root, scale)

    return built_once("librispeech", scale, write)


class _Library:
    def __init__(self, root: Path, scale: float) -> None:
        self.root = root
        self.scale = scale  # applies both to speakers and to their clips
        self.studio = Studio("librispeech", "en")
        self.readers = 0
        self.chapters: list[_Chapter] = []

    def write(self) -> None:
        for subset, (speakers, clips) in _SUBSETS.items():
            for _ in range(scaled(speakers, self.scale, 4)):
                self._record(self.root / "LibriSpeech" / subset, subset, clips, chapters=2)
        self._write_limited()
        self._write_metadata()

    def _write_limited(self) -> None:
        training = [chapter for chapter in self.chapters if chapter.subset == "train-clean-100"]
        unused = training[::2] + training[1::2]
        for part, (clean, other) in _LIMITED.items():
            folder = self.root / "librispeech_finetuning" / part
            for chapter in unused[: scaled(clean, self.scale)]:
                source = self.root / "LibriSpeech" / chapter.subset / chapter.path
                shutil.copytree(source, folder / "clean" / chapter.path)
                unused.remove(chapter)
            for _ in range(scaled(other, self.scale)):
                self._record(folder / "other", "train-other-500", 12, chapters=1)

    def _record(self, folder: Path, subset: str, clips: int, chapters: int) -> None:
        """Have a new speaker read some chapters."""
        speaker = self.studio.speaker(self.readers)
        if "other" in subset:
            speaker = replace(speaker, snr=self.studio.rng.uniform(20, 28))
        self.readers += 1
        for _ in range(chapters):
            self._read_chapter(folder, subset, speaker, scaled(clips, self.scale, 2))

    def _read_chapter(self, folder: Path, subset: str, speaker: Speaker, clips: int) -> None:
        reader, number = 100 + self.readers, 5000 + len(self.chapters)
        spoken = [self.studio.speak(speaker, subset.split("-")[0]) for _ in range(clips)]
        minutes = sum(speech.duration for speech in spoken) / 60
        chapter = _Chapter(number, reader, speaker.gender[0].upper(), subset, minutes)
        self.chapters.append(chapter)
        lines = []
        for index, speech in enumerate(spoken):
            name = f"{reader}-{number}-{index:04d}"
            save_audio(folder / chapter.path / f"{name}.flac", speech.samples)
            lines.append(f"{name} {speech.text.rstrip('.').upper()}")
        save_lines(folder / chapter.path / f"{reader}-{number}.trans.txt", lines)

    def _write_metadata(self) -> None:
        chapters = [
            "; Synthetic chapters",
            ";ID    |READER|MINUTES| SUBSET           | PROJ.|BOOK ID| CH. TITLE | PROJECT TITLE",
        ]
        speakers = {}
        for chapter in self.chapters:
            book = 900 + chapter.number % _BOOKS
            chapters.append(
                f"{chapter.number:<7}| {chapter.reader:<5}| {chapter.minutes:<6.2f}| "
                f"{chapter.subset:<17}| {book - 800:<5}| {book:<6}| Chapter {chapter.number} | "
                f"Book {book}"
            )
            minutes = sum(c.minutes for c in self.chapters if c.reader == chapter.reader)
            speakers[chapter.reader] = (
                f"{chapter.reader:<5}| {chapter.sex} | {chapter.subset:<17}| {minutes:<6.2f}| "
                f"Synthetic voice {chapter.reader}"
            )
        header = ["; Synthetic speakers", ";ID  |SEX| SUBSET           |MINUTES| NAME"]
        save_lines(self.root / "LibriSpeech" / "SPEAKERS.TXT", [*header, *speakers.values()])
        save_lines(self.root / "LibriSpeech" / "CHAPTERS.TXT", chapters)

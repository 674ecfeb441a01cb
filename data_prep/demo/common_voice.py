"""A synthetic download of Common Voice release 12, in French or Dutch.

::

    cv-corpus-12.0-2022-12-07/<locale>/
        clips/common_voice_<locale>_<number>.mp3
        train.tsv dev.tsv test.tsv validated.tsv invalidated.tsv other.tsv reported.tsv

As in the real corpus, a few speakers give most clips, some give no labels, ``validated.tsv``
includes dev and test, and ``invalidated.tsv`` includes dev and test speakers. Invalidated clips are
noisy, cut short or misread. Gender and accent choose the voice; age is only a label. Most clips are
at 16 kHz, which is quickest to encode, and some at the real 32 and 48 kHz.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from data_prep.demo.speech import Speaker, hiss
from data_prep.demo.studio import Studio, built_once, save_audio, save_lines, scaled
from speechbrain_ext.errors import UserError

_RELEASE = "cv-corpus-12.0-2022-12-07"
_HEADER = "client_id path sentence up_votes down_votes age gender accents locale segment"
_ACCENTS = {  # label and voice, dealt to speakers in turn; espeak-ng has no Flemish voice
    "fr": (
        ("Français de France", "fr"),
        ("Français de Belgique", "fr-be"),
        ("Français de France", "fr"),
        ("Français de Suisse", "fr-ch"),
    ),
    "nl": (("Nederlands Nederlands", "nl"), ("Belgisch Nederlands", "nl")),
}
_AGES = (
    *("twenties", "fifties", "thirties", "fourties", "teens", "sixties", "seventies"),
    *("eighties", "nineties", "twenties", "fifties", "thirties", "fourties"),
)
# Clips, speakers, the fewest speakers at any scale, and how steeply clips fall with their rank.
_SPLITS = {"train": (1500, 80, 20, 0.6), "dev": (100, 20, 6, 0.0), "test": (300, 50, 20, 0.2)}
_INVALIDATED, _OTHER = 200, 20


@dataclass(frozen=True)
class _Contributor:
    client_id: str
    speaker: Speaker
    labels: tuple[str, str, str]  # age, gender, accents
    split: str


def build(scale: float = 1.0, locale: str = "fr") -> Path:
    """The folder that holds the release."""
    if locale not in _ACCENTS:
        raise UserError(
            f"The demo corpus speaks {' and '.join(_ACCENTS)}, not '{locale}'. "
            "For another locale, give a Common Voice download with --data_folder."
        )
    return built_once(
        f"common_voice_{locale}",
        scale,
        lambda root: _Release(root / _RELEASE / locale, locale).write(scale),
    )


class _Release:
    def __init__(self, folder: Path, locale: str) -> None:
        self.folder, self.locale = folder, locale
        self.studio = Studio("common_voice", locale)
        self.rng = self.studio.rng
        self.clips = 0

    def write(self, scale: float) -> None:
        tables: dict[str, list[str]] = {}
        authors: list[_Contributor] = []  # one entry a clip
        for split, (clips, speakers, least, skew) in _SPLITS.items():
            people = self._contributors(split, scaled(speakers, scale, least))
            weights = (1.0 + np.arange(len(people)) // 2) ** -skew
            counts = np.maximum(1, np.round(clips * scale * weights / weights.sum())).astype(int)
            turns = [people[index] for index in np.repeat(np.arange(len(people)), counts)]
            tables[split] = [self._validated(person) for person in turns]
            authors += turns
        tables["validated"] = sorted(row for rows in tables.values() for row in rows)
        spread = np.linspace(0, len(authors) - 1, scaled(_INVALIDATED, scale, 6)).astype(int)
        tables["invalidated"] = [self._invalidated(authors[index]) for index in spread]
        tables["other"] = []
        for person in self._contributors("train", scaled(_OTHER, scale, 2)):
            speech = self.studio.speak(person.speaker)
            tables["other"].append(self._save(person, speech.text, speech.samples, 1, 0))
        for name, rows in tables.items():
            save_lines(self.folder / f"{name}.tsv", [_HEADER.replace(" ", "\t"), *rows])
        save_lines(self.folder / "reported.tsv", ["sentence\tsentence_id\tlocale\treason"])

    def _contributors(self, split: str, count: int) -> list[_Contributor]:
        """Pairs of a woman and a man with the same labels; the last tenth have none."""
        people = []
        accents = _ACCENTS[self.locale]
        for index in range(count):
            accent, voice = accents[index // 2 % len(accents)]
            speaker = self.studio.speaker(index, voice)
            labels = (_AGES[index // 2 % len(_AGES)], speaker.gender, accent)
            if index >= count * 9 // 10:
                labels = ("", "", "")
            people.append(_Contributor(self.rng.bytes(64).hex(), speaker, labels, split))
        return people

    def _validated(self, person: _Contributor) -> str:
        speech = self.studio.speak(person.speaker, person.split)
        down = int(self.rng.random() < 0.15)
        up = 1 + int(self.rng.geometric(0.6))
        samples = speech.samples
        if down:
            samples = samples + hiss(self.rng, len(samples), below=28)
        return self._save(person, speech.text, samples, up, down)

    def _invalidated(self, person: _Contributor) -> str:
        speech = self.studio.speak(person.speaker, person.split)
        text, samples = speech.text, speech.samples
        samples = samples + hiss(self.rng, len(samples), below=self.rng.uniform(3, 15))
        fault = self.rng.random()
        if fault < 0.3:
            samples = samples[: len(samples) * 2 // 3]
        elif fault < 0.5:
            text = self.studio.sentences.draw(person.split)
        return self._save(person, text, samples, int(self.rng.integers(2)), 2)

    def _save(
        self, person: _Contributor, text: str, samples: np.ndarray, up: int, down: int
    ) -> str:
        """Write a clip and return its row."""
        self.clips += 1
        name = f"common_voice_{self.locale}_{17000000 + self.clips}.mp3"
        rate = {0: 48000, 20: 32000}.get(self.clips % 40, 16000)
        save_audio(self.folder / "clips" / name, samples, rate)
        cells = (person.client_id, name, text, up, down, *person.labels, self.locale, "")
        return "\t".join(map(str, cells))

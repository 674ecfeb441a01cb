"""What Whisper, WhisperX and a diarizer would write about a recording, made from the known truth.

No model is run. The files have the real tools' keys and their usual faults: cuts in mid-sentence,
music transcribed as "Muziek", and words without times or speaker. Scores are constants.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from data_prep.demo.speech import Word
from data_prep.demo.studio import save_lines
from data_prep.demo.tape import Line
from speechbrain_ext.data.files import write_json

_NOTE = "Written from the synthetic recording's known truth. No model was run."
_LONGEST_CHUNK, _LONGEST_PAUSE = 30.0, 1.0  # seconds
_CUT_SHARE, _UNALIGNED_SHARE = 0.3, 0.01

_Item = dict[str, Any]


def write_stand_ins(
    root: Path,
    name: str,
    lines: Sequence[Line],
    music: Sequence[tuple[float, float]],
    language: str,
    rng: np.random.Generator,
) -> None:
    """Write the files of the recording ``name``, one in each tool's folder below ``root``."""
    speakers = dict.fromkeys(line.speaker for line in lines)
    labels = {speaker: f"SPEAKER_{index:02d}" for index, speaker in enumerate(speakers)}
    aligned = [_aligned(line, rng) for line in lines]
    diarized = [
        _diarized(segment, labels[line.speaker], rng)
        for segment, line in zip(aligned, lines, strict=True)
    ]
    documents = {
        "whisper": _whisper(lines, music, rng),
        "whisperx_asr": {"segments": [_segment(words) for words in _chunks(lines)]},
        "whisperx_align": _with_word_list(aligned),
        "whisperx_diar": _with_word_list(diarized),
    }
    for folder, document in documents.items():
        labelled = {"stand_in": _NOTE, **document, "language": language}
        write_json(root / folder / f"{name}.json", labelled)
    rttm = []
    for turn in _turns(lines):
        start, end = turn[0].words[0].start, turn[-1].words[-1].end
        rttm.append(
            f"SPEAKER {name} 1 {start:.3f} {end - start:.3f} <NA> <NA> "
            f"{labels[turn[0].speaker]} <NA> <NA>"
        )
    save_lines(root / "rttm" / f"{name}.rttm", rttm)


def _turns(lines: Sequence[Line]) -> list[list[Line]]:
    return [list(turn) for _, turn in groupby(lines, lambda line: line.speaker)]


def _segment(words: Sequence[Word]) -> _Item:
    text = "".join(f" {word.text}" for word in words)
    return {"start": round(words[0].start, 3), "end": round(words[-1].end, 3), "text": text}


def _whisper(
    lines: Sequence[Line], music: Sequence[tuple[float, float]], rng: np.random.Generator
) -> _Item:
    """Segments of up to two sentences, some cut in two."""
    segments: list[_Item] = [
        {"start": start, "end": end, "text": " Muziek"} for start, end in music
    ]
    for turn in _turns(lines):
        for first in range(0, len(turn), 2):
            words = [word for line in turn[first : first + 2] for word in line.words]
            cut = int(rng.integers(1, len(turn[first].words))) if rng.random() < _CUT_SHARE else 0
            segments += [_segment(part) for part in (words[:cut], words[cut:]) if part]
    segments.sort(key=lambda segment: segment["start"])
    scores = {
        "temperature": 0.0,
        "avg_logprob": -0.2,
        "compression_ratio": 1.2,
        "no_speech_prob": 0.05,
    }
    return {
        "text": "".join(segment["text"] for segment in segments),
        "segments": [
            {"id": index, "seek": int(segment["start"] // 30) * 3000, "tokens": []}
            | segment
            | scores
            for index, segment in enumerate(segments)
        ],
    }


def _chunks(lines: Sequence[Line]) -> Iterator[list[Word]]:
    """WhisperX's first stage: stretches of speech, whoever speaks."""
    words: list[Word] = []
    for line in lines:
        if words and (
            line.start - words[-1].end > _LONGEST_PAUSE
            or line.end - words[0].start > _LONGEST_CHUNK
        ):
            yield words
            words = []
        words += line.words
    yield words


def _aligned(line: Line, rng: np.random.Generator) -> _Item:
    words = [
        {"word": word.text}
        if rng.random() < _UNALIGNED_SHARE
        else {"word": word.text, "start": round(word.start, 3), "end": round(word.end, 3)}
        | {"score": 0.9}
        for word in line.words
    ]
    return _segment(line.words) | {"text": line.text, "words": words}


def _diarized(segment: _Item, speaker: str, rng: np.random.Generator) -> _Item:
    words = [
        word | {"speaker": speaker} if "start" in word and rng.random() > _UNALIGNED_SHARE else word
        for word in segment["words"]
    ]
    return segment | {"words": words, "speaker": speaker}


def _with_word_list(segments: list[_Item]) -> _Item:
    words = [word for segment in segments for word in segment["words"]]
    return {"segments": segments, "word_segments": words}

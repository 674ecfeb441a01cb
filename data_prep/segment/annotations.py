"""Reads existing Whisper and WhisperX JSON, and RTTM."""

import json
import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from data_prep.segment.recordings import Recording, as_key, walk
from data_prep.segment.rules import Segment
from speechbrain_ext.data.files import read_text
from speechbrain_ext.errors import UserError


@dataclass(frozen=True)
class Transcript:
    """A JSON file's segments, what wrote it as far as that shows, and the keys that it lacks."""

    segments: list[Segment]
    from_whisper: bool
    aligned: bool
    gaps: Counter[str]


def _time(item: dict[str, Any], key: str) -> float | None:
    value = item.get(key)
    return None if value is None or not math.isfinite(float(value)) else float(value)


def _segment(item: dict[str, Any], gaps: Counter[str], diarized: bool) -> Segment:
    words = item.get("words") or []
    times = [[_time(word, "start"), _time(word, "end")] for word in words]
    known = [time for pair in times for time in pair if time is not None]
    speakers = Counter(word["speaker"] for word in words if word.get("speaker") is not None)
    gaps["words without times"] += sum(None in pair for pair in times)
    gaps["words without a speaker"] += diarized * (len(words) - speakers.total())
    gaps["segments that were not aligned"] += item.get("words") == []

    speaker = item.get("speaker")
    if speaker is None:
        speaker = max(speakers, key=speakers.__getitem__, default="")
    text = item.get("text") or " ".join(word.get("word", "") for word in words)
    start, end = _time(item, "start"), _time(item, "end")
    start = min(known, default=None) if start is None else start
    end = max(known, default=None) if end is None else end
    if start is None or end is None:
        return Segment(0, 0, dropped="no times")
    return Segment(start, end, " ".join(text.split()), str(speaker))


def read_transcript(path: Path) -> Transcript:
    """Read any stage's JSON. Times and speakers are optional on words and on segments."""
    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise UserError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except (RecursionError, ValueError):
        raise UserError(f"{path}: not JSON as Whisper and WhisperX write it.") from None
    items = document.get("segments") if isinstance(document, dict) else None
    if not isinstance(items, list):
        raise UserError(f"{path}: no list of 'segments', as Whisper and WhisperX write.")
    gaps: Counter[str] = Counter()
    try:
        diarized = any("speaker" in x for item in items for x in [item, *(item.get("words") or [])])
        segments = [_segment(item, gaps, diarized) for item in items]
    except (AttributeError, OverflowError, TypeError, ValueError) as error:
        raise UserError(f"{path}: a segment is not as Whisper writes them ({error}).") from None
    from_whisper = any("seek" in item for item in items)
    aligned = not from_whisper and (diarized or any("words" in item for item in items))
    return Transcript(segments, from_whisper, aligned, +gaps)


def read_rttm(path: Path) -> dict[str, list[Segment]]:
    """Speaker turns by recording id."""
    turns = defaultdict(list)
    for number, line in enumerate(read_text(path).split("\n"), 1):
        fields = line.split()
        if fields[:1] != ["SPEAKER"]:
            if fields and not fields[0].startswith((";", "#")) and not fields[0].isupper():
                raise UserError(f"{path}, line {number}: not RTTM, whose turns begin SPEAKER.")
            continue
        try:
            start, seconds, speaker = float(fields[3]), float(fields[4]), fields[7]
            if len(fields) > 10 or not (0 <= seconds < math.inf and math.isfinite(start)):
                raise ValueError
        except (IndexError, ValueError):
            raise UserError(
                f"{path}, line {number}: expected 'SPEAKER id 1 onset duration <NA> <NA> speaker "
                "<NA> <NA>', with no space in the id."
            ) from None
        turns[as_key(fields[1])].append(
            Segment(start, start + seconds, speaker="" if speaker == "<NA>" else speaker)
        )
    return dict(turns)


class Sidecars:
    """The files of one suffix in a folder, each named after a recording."""

    def __init__(self, folder: Path, suffix: str) -> None:
        self._folder, self._suffix = folder, suffix
        self._paths = {
            as_key(str(path.relative_to(folder).with_suffix(""))): path
            for path in walk(folder)
            if path.suffix.lower() == suffix
        }
        if not self._paths:
            raise UserError(f"{folder} holds no {suffix} files.")

    def find(self, recording: Recording) -> Path | None:
        """The recording's file, if it has one."""
        return next((self._paths[key] for key in recording.keys if key in self._paths), None)

    def require(self, recording: Recording) -> Path:
        """The recording's file."""
        if path := self.find(recording):
            return path
        names = " or ".join(key + self._suffix for key in recording.keys)
        raise UserError(f"{self._folder} has no {names}.")


class Turns:
    """Speaker turns from one RTTM file for the archive, or a folder with one for each recording."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._files = Sidecars(path, ".rttm") if path.is_dir() else None
        self._shared = {} if self._files else read_rttm(path)

    def find(self, recording: Recording) -> Path | None:
        """The file that holds the recording's turns."""
        return self._files.find(recording) if self._files else self._path

    def of(self, recording: Recording) -> list[Segment]:
        """The recording's turns."""
        path, turns = self._path, self._shared
        if self._files:
            turns = read_rttm(path := self._files.require(recording))
            if len(turns) <= 1:  # whatever the id: pyannote calls all audio in memory "waveform"
                return next(iter(turns.values()), [])
        for key in recording.keys:
            if key in turns:
                return turns[key]
        raise UserError(f"{path} has no turns with the id {' or '.join(recording.keys)}.")

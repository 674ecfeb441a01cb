"""Segments, and the rules that cut, merge and drop them. Times are in seconds."""

import itertools
import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

_SENTENCE_END = re.compile(r"[.?!…。？！؟।][\s\"'”’»)\]]*$")
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Word:
    """A word; aligners leave digits and symbols without times."""

    text: str
    start: float | None = None
    end: float | None = None


@dataclass(frozen=True)
class Segment:
    """A stretch of a recording. ``speaker`` is "" where unknown; ``dropped`` is a reason or ""."""

    start: float
    end: float
    text: str = ""
    speaker: str = ""
    words: tuple[Word, ...] = field(default=(), repr=False)
    dropped: str = ""

    @property
    def seconds(self) -> float:
        """The length."""
        return self.end - self.start


def tidy(segments: Iterable[Segment], duration: float) -> list[Segment]:
    """In order, inside the audio and without overlap, so that no second is counted twice."""
    tidied, position = [], 0.0
    for segment in sorted(segments, key=lambda s: s.start):
        start, end = max(segment.start, position), min(segment.end, duration)
        if end - start < 0.001:
            reason = "past the end of the audio" if segment.start >= duration else "no length"
            tidied.append(replace(segment, start=position, end=position, dropped=reason))
        else:
            tidied.append(replace(segment, start=start, end=end))
            position = end
    return tidied


def union(spans: Iterable[Segment]) -> list[Segment]:
    """The stretches that any span covers."""
    joined: list[Segment] = []
    for span in sorted(spans, key=lambda s: s.start):
        if joined and span.start <= joined[-1].end + _ROUNDING:
            joined[-1] = Segment(joined[-1].start, max(joined[-1].end, span.end))
        else:
            joined.append(Segment(span.start, span.end))
    return joined


def cut_long(segments: Iterable[Segment], limit: float) -> list[Segment]:
    """Cut what is over ``limit`` into equal parts, which leaves no sliver. They lose their text."""
    parts = []
    for segment in segments:
        count = math.ceil(segment.seconds / limit - _ROUNDING)
        if count <= 1 or segment.dropped:
            parts.append(segment)
            continue
        edges = np.linspace(segment.start, segment.end, count + 1).tolist()
        parts += [Segment(a, b, speaker=segment.speaker) for a, b in itertools.pairwise(edges)]
    return parts


def _bare(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", text).casefold()))


def drop_keywords(segments: Iterable[Segment], keywords: Iterable[str]) -> list[Segment]:
    """Drop segments whose whole text, case and punctuation aside, is a keyword or nothing."""
    reasons = {_bare(keyword): "keyword" for keyword in keywords} | {"": "no words"}
    return [replace(s, dropped=s.dropped or reasons.get(_bare(s.text), "")) for s in segments]


def drop_short(segments: Iterable[Segment], shortest: float) -> list[Segment]:
    """Drop segments under ``shortest``."""
    return [
        s if s.dropped or s.seconds >= shortest - _ROUNDING else replace(s, dropped="too short")
        for s in segments
    ]


def unfinished_sentence(left: Segment, _: Segment) -> bool:
    """The rule of ``w-pp``: go on until a sentence ends."""
    return not _SENTENCE_END.search(left.text)


def same_speaker(left: Segment, right: Segment) -> bool:
    """The rule of ``wx-diar``. A missing label is no sign of a change."""
    return left.speaker == right.speaker or not left.speaker or not right.speaker


def merge(
    segments: Iterable[Segment],
    joins: Callable[[Segment, Segment], bool],
    limit: float,
    max_gap: float = math.inf,
) -> list[Segment]:
    """Join neighbours up to ``limit``, never across dropped audio, which would bring it back."""
    merged: list[Segment] = []
    empty = []
    for right in segments:
        left = merged[-1] if merged else None
        if right.dropped and not right.seconds:
            empty.append(right)
        elif (
            left
            and not (left.dropped or right.dropped)
            and right.end - left.start <= limit + _ROUNDING
            and right.start - left.end <= max_gap + _ROUNDING
            and joins(left, right)
        ):
            speaker = (left.speaker or right.speaker) if same_speaker(left, right) else ""
            merged[-1] = Segment(
                left.start, right.end, f"{left.text} {right.text}".strip(), speaker
            )
        else:
            merged.append(right)
    return merged + empty


def sentences(chunk: Segment) -> list[Segment]:
    """Re-cut a chunk into sentences, each from its first timed word to its last.

    A sentence with no timed word stays with a neighbour; a chunk with none stays as it is.
    """
    groups: list[list[Word]] = [[]]
    for word in chunk.words:
        if _times(groups[-1]) and _SENTENCE_END.search(groups[-1][-1].text):
            groups.append([])
        groups[-1].append(word)
    if not _times(groups[-1]):
        if len(groups) == 1:
            return [chunk]
        groups[-2:] = [groups[-2] + groups[-1]]
    return [
        Segment(min(_times(group)), max(_times(group)), " ".join(word.text for word in group))
        for group in groups
    ]


def _times(words: Iterable[Word]) -> list[float]:
    return [time for word in words for time in (word.start, word.end) if time is not None]


def assign_speakers(segments: Iterable[Segment], turns: Sequence[Segment]) -> list[Segment]:
    """Give each segment the speaker who talks longest in it, or none."""
    starts, ends = np.array([t.start for t in turns]), np.array([t.end for t in turns])
    labelled = []
    for segment in segments:
        overlaps = np.minimum(ends, segment.end) - np.maximum(starts, segment.start)
        talk: dict[str, float] = defaultdict(float)
        for index in np.flatnonzero(overlaps > 0).tolist():
            talk[turns[index].speaker] += overlaps[index]
        labelled.append(replace(segment, speaker=max(talk, key=talk.__getitem__, default="")))
    return labelled


def account(segments: Iterable[Segment], duration: float) -> dict[str, tuple[int, float]]:
    """Segments and seconds by outcome; the seconds add up to ``duration``."""
    counts: Counter[str] = Counter()
    seconds: dict[str, float] = defaultdict(float)
    for segment in segments:
        outcome = f"dropped: {segment.dropped}" if segment.dropped else "kept"
        counts[outcome] += 1
        seconds[outcome] += segment.seconds
    if (rest := duration - sum(seconds.values())) > _ROUNDING:
        seconds["dropped: no speech found"] = rest
    return {outcome: (counts[outcome], time) for outcome, time in seconds.items()}

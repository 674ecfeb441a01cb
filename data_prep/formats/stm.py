"""NIST segment time marks: ``file channel speaker start end [<labels>] words``."""

import math
import re
from typing import NamedTuple

from data_prep.formats.intervals import read_annotation
from speechbrain_ext.data.files import StrPath
from speechbrain_ext.errors import UserError

_LABELS = re.compile(r"<([^<>\s]*)>(?:\s+|$)")


class StmSegment(NamedTuple):
    """One line, with times in seconds."""

    recording: str
    channel: str
    speaker: str
    start: float
    end: float
    labels: tuple[str, ...]
    text: str


def read_stm(path: StrPath) -> list[StmSegment]:
    """The segments in the file's order. Text that is not Unicode is read as Latin-1."""
    segments = []
    for number, line in enumerate(read_annotation(path).split("\n"), 1):
        if not (line := line.strip()) or line.startswith(";;"):
            continue
        try:
            recording, channel, speaker, first, last, *rest = line.split(None, 5)
            start, end = float(first), float(last)
        except ValueError:
            start = end = math.nan
        if not 0 <= start <= end < math.inf:
            raise UserError(
                f"{path}, line {number}: expected 'file channel speaker start end words', with "
                "times in seconds and in order. Mend the line, or start it with ';;'."
            )
        text, labels = "".join(rest), list[str]()
        if match := _LABELS.match(text):
            text, labels = text[match.end() :], match[1].split(",")
        segments.append(StmSegment(recording, channel, speaker, start, end, tuple(labels), text))
    return segments

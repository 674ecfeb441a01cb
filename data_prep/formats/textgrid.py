"""Praat TextGrids: long or short, gzipped or not, in Unicode or Latin-1.

Both forms are the same run of strings, numbers and flags, and the long form's other words are
comments. Reading them so also covers CGN's header, which has no ``Object class =``.
"""

import math
import re
from dataclasses import dataclass

from data_prep.formats.intervals import Interval, read_annotation
from speechbrain_ext.data.files import StrPath
from speechbrain_ext.errors import UserError

_TOKEN = re.compile(
    r"""
      "(?P<string>(?:[^"]++|"")*+)"
    | (?<![^\s=])(?P<number>[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)(?!\S)
    | <(?P<flag>exists|absent)>
    | (?P<quote>")
    | ![^\n]*+
    | \[[ 0-9]*+\]
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Tier:
    """A tier's intervals, empty ones included. A point is an interval of no length."""

    name: str
    intervals: list[Interval]


class _Tokens:
    def __init__(self, text: str, path: StrPath) -> None:
        self._text, self._path, self._position = text, path, 0
        self._matches = (match for match in _TOKEN.finditer(text) if match.lastgroup)

    def error(self, cause: str) -> UserError:
        line = self._text.count("\n", 0, self._position) + 1
        return UserError(
            f"{self._path}, line {line}: {cause}. Mend it, or save it from Praat as a text file."
        )

    def take(self, kind: str) -> str:
        match = next(self._matches, None)
        self._position = len(self._text.rstrip()) if match is None else match.start()
        if match is None or match.lastgroup != kind:
            found = "the end of the file" if match is None else repr(match[0][:30])
            raise self.error(f"a TextGrid has a {kind} here, not {found}")
        return match[kind]

    def string(self) -> str:
        return self.take("string").replace('""', '"')

    def number(self) -> float:
        if not math.isfinite(value := float(self.take("number"))):
            raise self.error("the number is out of range")
        return value

    def count(self) -> int:
        if (value := self.number()) < 0 or not value.is_integer():
            raise self.error(f"{value} is not a count")
        return int(value)

    def finish(self) -> None:
        if (match := next(self._matches, None)) is not None:
            self._position = match.start()
            raise self.error("there are more intervals or tiers than the file's counts say")


def _tier(tokens: _Tokens) -> Tier:
    if (kind := tokens.string()) not in ("IntervalTier", "TextTier"):
        raise tokens.error(f"{kind[:30]!r} is not a kind of tier")
    name, _, _ = tokens.string(), tokens.number(), tokens.number()
    intervals = []
    for _ in range(tokens.count()):
        start = tokens.number()
        end = tokens.number() if kind == "IntervalTier" else start
        intervals.append(Interval(start, end, tokens.string()))
    return Tier(name, intervals)


def read_textgrid(path: StrPath) -> list[Tier]:
    """The tiers in the file's order; their names may repeat."""
    tokens = _Tokens(read_annotation(path), path)
    if not tokens.string().startswith("ooTextFile") or tokens.string() != "TextGrid":
        raise tokens.error("this is not a TextGrid")
    tokens.number()
    tokens.number()
    count = tokens.count() if tokens.take("flag") == "exists" else 0
    tiers = [_tier(tokens) for _ in range(count)]
    tokens.finish()
    return tiers

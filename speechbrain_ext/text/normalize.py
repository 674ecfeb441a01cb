"""Text normalisers: what a transcript becomes before it is trained on or scored.

======================  ==========================================  ===================
name                    keeps (in lower case, but for ``none``)     digits
======================  ==========================================  ===================
``none``                everything; only spacing is tidied          kept
``basic``, any locale   letters and marks of any script, ``'``      kept
``sme``                 the same, with Sámi look-alikes folded      kept
``en``, ``nl``          a to z, ``'``                               written out
``fr``, ``de``          a to z, ``'``, the language's own letters   written out
``whisper-en``          as Whisper's English normaliser             words become digits
======================  ==========================================  ===================
"""

import re
import unicodedata
from collections.abc import Callable
from functools import cache

from speechbrain_ext.errors import UserError, suggest
from speechbrain_ext.text.latin import ALPHABETS

Normalizer = Callable[[str], str]

_APOSTROPHES = dict.fromkeys(map(ord, "’‘ʼ´`′‛"), "'")
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u2060\ufeff\u200e\u200f\ufe0e\ufe0f"))
_OUTER_APOSTROPHE = re.compile(r"(?<![^ '])'|'(?![^ '])")
_LONE_JOINERS = re.compile("(?<![^ ])[\u200c\u200d]++(?![^ ])")  # what is left of an emoji
_LANGUAGE_CODE = re.compile(r"[a-z]{2,3}([-_][a-z0-9]+)*")
_SAMI_LOOK_ALIKES = str.maketrans("ðďɖńñηƞà", "đđđŋŋŋŋá")
_DOTTED_I = str.maketrans("Iİ", "ıi")


class _LettersOnly(dict[int, str]):
    """A ``str.translate`` table, filled on demand, that blanks punctuation and symbols."""

    def __missing__(self, code: int) -> str:
        char = chr(code)
        joins = char in "'\u200c\u200d"  # the zero-width joiners are spelling in Persian and Indic
        self[code] = char if joins or unicodedata.category(char)[0] in "LMN" else " "
        return self[code]


_LETTERS_ONLY = _LettersOnly({**_APOSTROPHES, **dict.fromkeys(_INVISIBLE, "")})


def _none(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def _basic(text: str) -> str:
    text = unicodedata.normalize("NFC", text.lower().replace("i\u0307", "i"))
    text = _OUTER_APOSTROPHE.sub(" ", text.translate(_LETTERS_ONLY))
    return _none(_LONE_JOINERS.sub(" ", text))


def _sami(text: str) -> str:
    return _basic(text).translate(_SAMI_LOOK_ALIKES)


def _turkic(text: str) -> str:
    return _basic(unicodedata.normalize("NFC", text).translate(_DOTTED_I))


def _latin(language: str) -> Normalizer:
    alphabet = ALPHABETS[language]
    table = {**_APOSTROPHES, **_INVISIBLE}
    return lambda text: alphabet.spell(unicodedata.normalize("NFC", text).translate(table))


def _whisper_english() -> Normalizer:
    from whisper_normalizer.english import EnglishTextNormalizer

    whisper = EnglishTextNormalizer()
    # The package has added these rules to Whisper's, and they change published error rates.
    for word in ("kinda", "sorta", "dunno", "cause"):
        whisper.replacers.pop(rf"\b{word}\b", None)
    return lambda text: _none(whisper(text))


@cache
def get_normalizer(name: str) -> Normalizer:
    """The normaliser called ``none``, ``basic`` or ``whisper-en``, or that of a language code."""
    name = name.lower()
    if name == "none":
        return _none
    if name == "whisper-en":
        return _whisper_english()
    if name != "basic" and not _LANGUAGE_CODE.fullmatch(name):
        hint = suggest(name, ["none", "basic", "whisper-en"])
        raise UserError(
            f"no text normaliser '{name}'.{hint} Use none, basic, whisper-en or a language code "
            "such as fr, en, nl, de or sme."
        )
    language = re.split("[-_]", name)[0]
    if language in ALPHABETS:
        return _latin(language)
    return {"sme": _sami, "se": _sami, "tr": _turkic, "az": _turkic}.get(language, _basic)

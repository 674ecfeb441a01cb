"""Change tags: upper-case words in lower-case text, such as ``SC``, ``S12`` or ``NL``."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from speechbrain_ext.errors import UserError, suggest

CHANGE = "SC"
TARGETS = ("none", "separator", "announce", "speaker", "language")

_TAG = re.compile("[A-Z][A-Z0-9]*")


def is_tag(word: str) -> bool:
    """Whether a word of normalised text is a tag."""
    return _TAG.fullmatch(word) is not None


def without_tags(text: str) -> str:
    """The spoken words alone."""
    return " ".join(word for word in text.split() if not is_tag(word))


@dataclass(frozen=True)
class Tagging:
    """What a model is trained to mark. It is stored with the model.

    Attributes:
        target: One of :data:`TARGETS`, the conditions of Berns et al., section 2.
        tags: The model's tags. With speaker labels the first is ``SC``, which is never a training
            target: it stands for a speaker that has no label.
        languages: The codes of the training text's languages.
        clip_seconds: The length of the longest training clip.
    """

    target: str
    tags: Sequence[str]
    languages: Sequence[str]
    clip_seconds: float


def check_target(target: str) -> None:
    """Refuse an unknown condition."""
    if target not in TARGETS:
        raise UserError(
            f"target '{target}' is none of {', '.join(TARGETS)}.{suggest(target, TARGETS)}"
        )

"""The choices that decide where a recording is cut, checked before any work starts."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from speechbrain_ext.errors import UserError, suggest

METHODS = (
    "sequential",
    "vad",
    "w-raw",
    "w-pp-1s",
    "w-pp-3s",
    "wx-asr",
    "wx-align",
    "wx-diar",
    "wx-diar-1s",
    "wx-diar-3s",
)
# Vaessen et al. give one example, "muziek"; the others are this project's choice.
KEYWORDS = (
    *("muziek", "music", "musique", "musik", "musikk", "musiikki", "musiikkia", "música"),
    *("applaus", "applause", "applaudissements", "gelach", "laughter", "rires", "blank audio"),
)
_FILES = ("transcripts", "rttm")
_MODELS = ("vad_model", "whisper_model", "align_model", "diarization_model")


@dataclass(frozen=True)
class Settings:
    """Models are hub ids or local paths. Those that the method does not need are ignored."""

    method: str = "vad"
    transcripts: str | None = None
    rttm: str | None = None
    vad_model: str | None = None
    whisper_model: str | None = None
    align_model: str | None = None
    diarization_model: str | None = None
    language: str | None = None
    keywords: tuple[str, ...] = KEYWORDS
    max_seconds: float = 30.0
    max_gap: float = 3.0
    min_seconds: float | None = None
    min_pause: float = 0.0

    @property
    def shortest(self) -> float:
        """The length under which a segment is dropped: as chosen, or as the method's name says."""
        if self.min_seconds is not None:
            return self.min_seconds
        return {"1s": 1.0, "3s": 3.0}.get(self.method[-2:], 0.0)

    @property
    def post_processed(self) -> bool:
        """Whether keywords are removed and segments merged."""
        return self.method.endswith(("-1s", "-3s"))


def make_settings(method: str, options: dict[str, Any]) -> Settings:
    """Settings with absolute paths, or a message saying what the method lacks."""
    if method not in METHODS:
        raise UserError(
            f"no segmentation method '{method}'.{suggest(method, METHODS)} "
            f"The methods are {', '.join(METHODS)}."
        )
    names = [field.name for field in dataclasses.fields(Settings)]
    chosen = {name: value for name, value in options.items() if value not in (None, "")}
    for name, value in chosen.items():
        if name not in names:
            raise UserError(f"no segmentation option '{name}'.{suggest(name, names)}")
        if name == "keywords":
            chosen[name] = as_words(value)
        elif name in _FILES + _MODELS:
            path = Path(value).expanduser()
            if path.exists():
                chosen[name] = str(path.resolve())
            elif name in _FILES or path.is_absolute() or str(value).startswith("."):
                raise UserError(f"--{name} {value}: no such file or folder.")
            else:
                chosen[name] = str(value)
    settings = Settings(method, **chosen)
    _check(settings)
    return settings


def as_words(value: Any) -> tuple[str, ...]:
    """A list, or a string with commas, as a tuple."""
    words = value.split(",") if isinstance(value, str) else value
    return tuple(word.strip() for word in words if word.strip())


def _check(s: Settings) -> None:
    if not (0 <= s.shortest < s.max_seconds and 1 <= s.max_seconds < 1e6 and s.max_gap >= 0):
        raise UserError(
            f"--min_seconds {s.shortest:g}, --max_seconds {s.max_seconds:g}, --max_gap "
            f"{s.max_gap:g}: none may be negative, and --max_seconds must be at least 1 and "
            "above --min_seconds."
        )
    if not s.min_pause >= 0:
        raise UserError(f"--min_pause cannot be {s.min_pause:g}.")
    if s.method == "vad" and s.rttm and s.vad_model:
        raise UserError("give --rttm or --vad_model, not both.")
    if not s.method.startswith("w"):
        return
    if bool(s.transcripts) == bool(s.whisper_model):
        raise UserError(
            f"{s.method} needs either --whisper_model (the paper's is large-v2) or --transcripts, "
            "a folder of JSON files, and not both. The method vad needs neither."
        )
    if s.transcripts and not Path(s.transcripts).is_dir():
        raise UserError(f"--transcripts {s.transcripts}: give the folder that holds the JSON.")
    if s.method.startswith("wx-diar"):
        if s.rttm and s.diarization_model:
            raise UserError("give --rttm or --diarization_model, not both.")
        if not (s.transcripts or s.rttm or s.diarization_model):
            raise UserError(
                f"{s.method} needs speakers. Give --rttm, or --diarization_model such as "
                "pyannote/speaker-diarization-community-1."
            )

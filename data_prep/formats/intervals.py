"""What the annotation formats share: a labelled span of time, and how a file is read."""

import gzip
import logging
import re
import zlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

from speechbrain_ext.data.files import StrPath, decode
from speechbrain_ext.errors import UserError

logger = logging.getLogger(__name__)

MAX_BYTES = 128 << 20
_NOT_LATIN_1 = re.compile(rb"[\xc3-\xc5][\x80-\xbf]|[\x80-\xff]{5}")


class Interval(NamedTuple):
    """A label from ``start`` to ``end`` seconds."""

    start: float
    end: float
    text: str


def read_limited(path: Path) -> bytes:
    """A file's bytes, unpacked if they are gzipped."""
    try:
        with path.open("rb") as file:
            zipped = file.peek(2).startswith(b"\x1f\x8b")
            raw = (gzip.GzipFile(fileobj=file) if zipped else file).read(MAX_BYTES + 1)
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        raise UserError(f"{path}: no such file.") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise UserError(f"{path}: damaged gzip file ({error}). Copy it again.") from None
    if len(raw) > MAX_BYTES:
        raise UserError(f"{path} holds more than {MAX_BYTES >> 20} MB of annotation. Split it.")
    return raw


def read_annotation(path: StrPath) -> str:
    """Unicode text, or else Latin-1 (with Windows's additions), as CGN and older Praat write.

    A file with UTF-8 letters in it is never read as Latin-1: one stray byte would garble them all.
    Nor is one with long runs of high bytes, which are words of another script.
    """
    raw = read_limited(Path(path))
    try:
        return decode(raw, path)
    except UserError:
        if _NOT_LATIN_1.search(raw):
            raise
    text = decode(raw, path, "cp1252")
    if Path(path).suffix.lower() in (".stm", ".textgrid"):  # CGN's own files are Latin-1 by rule.
        _warn_of_latin_1(Path(path).parent)
    return text


@cache
def _warn_of_latin_1(folder: Path) -> None:
    logger.warning(
        "%s has annotation that is not Unicode, and it is read as Latin-1. If it is in another "
        "code page, as text with č or ő would be, save it as UTF-8.",
        folder,
    )

"""What the annotation formats share: a labelled span of time, and how a file is read."""

import gzip
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from speechbrain_ext.data.files import StrPath, decode
from speechbrain_ext.errors import UserError

MAX_BYTES = 128 << 20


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
    """
    raw = read_limited(Path(path))
    return decode(raw, path, None if re.search(rb"[\xc3-\xc5][\x80-\xbf]", raw) else "cp1252")

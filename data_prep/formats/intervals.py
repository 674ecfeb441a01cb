"""What the annotation formats share: a labelled span of time, and a limit on a file's size."""

import gzip
import zlib
from pathlib import Path
from typing import NamedTuple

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

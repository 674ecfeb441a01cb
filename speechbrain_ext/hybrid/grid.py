"""The one 10 ms grid on which all labels and all encoders' frames meet.

It is Kaldi's: frame ``t`` is the 25 ms from sample ``160 t``. Encoders differ in window and
padding, so pairing their frames with labels by number would give some of them a lead of a frame.
"""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from speechbrain_ext.data.audio import SAMPLE_RATE

HOP, _CENTRE = 160, 200
SILENCE = "sil"
#: The manifest column that holds a clip's phones with their frames, as in ``sil:35 p:8 a:12``.
PHONES = "phones"
#: The column, of the same form, that the hybrid system learns from. Without it, clips are aligned.
ALIGNMENT = "alignment"

Segments = list[tuple[str, int]]


def frame_count(samples: int) -> int:
    """The frames of a clip; at least one."""
    return max(samples - 2 * _CENTRE, 0) // HOP + 1


def nearest_frames(count: int, centre: float, stride: int, available: int) -> np.ndarray:
    """For each of ``count`` grid frames, the encoder's frame whose centre is nearest.

    A tie goes to the earlier one, so wav2vec 2.0's frames of 20 ms are each taken twice.
    """
    places = (_CENTRE + HOP * np.arange(count) - centre) / stride
    return np.ceil(places - 0.5).astype(np.int64).clip(0, available - 1)


def from_intervals(intervals: Sequence[tuple[float, float, str]], count: int) -> Segments:
    """The label at each frame's centre. What no interval covers is silence."""
    centres = (_CENTRE + HOP * np.arange(count)) / SAMPLE_RATE
    owners = np.full(count, -1)
    for number, (start, end, _) in enumerate(intervals):
        owners[np.searchsorted(centres, start) : np.searchsorted(centres, end)] = number
    owners[np.array([*(text == SILENCE for _, _, text in intervals), True])[owners]] = -1
    return [(SILENCE if n < 0 else intervals[n][2], frames) for n, frames in runs(owners.tolist())]


def runs(values: Iterable) -> list:
    """Each run of equal values as ``(value, length)``."""
    return [(value, len(list(run))) for value, run in itertools.groupby(values)]


def fit(segments: Segments, count: int) -> Segments | None:
    """Frame labels cut or stretched to ``count``, or ``None`` if they are over 3 frames off."""
    if not segments or abs(sum(frames for _, frames in segments) - count) > 3:
        return None
    ends = np.minimum(np.cumsum([frames for _, frames in segments]), count)
    ends[-1] = count
    lengths = np.diff(ends, prepend=0).tolist()
    return [(phone, n) for (phone, _), n in zip(segments, lengths, strict=True) if n]


def write_segments(segments: Segments) -> str:
    """A cell of the column ``phones``."""
    return " ".join(f"{phone}:{frames}" for phone, frames in segments)


def read_segments(cell: str) -> Segments:
    """The inverse of :func:`write_segments`."""
    pairs = (item.rpartition(":") for item in cell.split())
    return [(phone, int(frames)) for phone, _, frames in pairs]

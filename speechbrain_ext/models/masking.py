"""Span masks and negatives, drawn for one clip at a time so that none falls on padding."""

import numpy as np


def span_mask(
    length: int, probability: float, span: int, rng: np.random.Generator, min_spans: int = 0
) -> np.ndarray:
    """Mask ``probability * length / span`` spans, which may overlap.

    This is what fairseq's ``mask_prob`` and transformers' ``mask_time_prob`` mean: 0.65 with spans
    of 10 masks about 49% of the frames.
    """
    mask = np.zeros(length, dtype=bool)
    starts = max(length - span + 1, 0)
    count = min(max(int(probability * length / span + rng.random()), min_spans), starts)
    chosen = rng.choice(starts, count, replace=False)
    mask[(chosen[:, None] + np.arange(span)).ravel()] = True
    return mask


def sample_negatives(frames: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """``[frames, count]``: for each of at least two frames, others drawn with replacement."""
    drawn = rng.integers(frames - 1, size=(frames, count))
    return drawn + (drawn >= np.arange(frames)[:, None])

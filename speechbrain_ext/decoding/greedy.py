"""Best-path CTC decoding."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from speechbrain_ext.errors import UserError
from speechbrain_ext.text.tokenizer import BLANK

#: From one clip's ``[frames, tokens]`` log-probabilities to tokens.
Decoder = Callable[[np.ndarray], Sequence[int]]


def emitting_frames(best: np.ndarray) -> np.ndarray:
    """The frames at which a path of tokens starts a new, non-blank one."""
    return np.flatnonzero((best != BLANK) & (np.diff(best, prepend=BLANK) != 0))


def greedy(log_probs: np.ndarray) -> list[int]:
    """The tokens of the most probable path through ``[frames, tokens]``."""
    best = log_probs.argmax(axis=1)
    return best[emitting_frames(best)].tolist()


def greedy_batch(log_probs: Any, lengths: Any = None) -> list[list[int]]:
    """Decode a ``CTCModel``'s output for SpeechBrain's ``EncoderASR``.

    Padding is blank, so ``lengths`` is not needed; rounding it could cut off a last frame.
    """
    return [greedy(clip) for clip in log_probs.detach().float().cpu().numpy()]


def decoder_for(beam_size: int) -> Decoder:
    """Greedy decoding for a beam of 1, and prefix beam search above that."""
    if beam_size < 1:
        raise UserError(f"The beam size must be at least 1, not {beam_size}.")
    if beam_size == 1:
        return greedy
    from speechbrain_ext.decoding.beam import prefix_beam_search  # Compiles on first use.

    return partial(prefix_beam_search, beam_size=beam_size, blank=BLANK)

import itertools
from collections import defaultdict

import numpy as np
import pytest

from speechbrain_ext.decoding.beam import prefix_beam_search


def log_softmax(logits):
    return logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)


def collapse(path, blank):
    return tuple(int(symbol) for symbol, _ in itertools.groupby(path) if symbol != blank)


def forward(probs, labels, blank):
    """The textbook CTC forward algorithm."""
    states = np.full(2 * len(labels) + 1, blank)
    states[1::2] = labels
    alpha = np.zeros(len(states))
    alpha[:2] = probs[0, states[:2]]
    for p in probs[1:]:
        new = alpha.copy()
        new[1:] += alpha[:-1]
        new[2:] += alpha[:-2] * (states[2:] != states[:-2])
        alpha = new * p[states]
    return alpha[-2:].sum()


def textbook_beam(probs, width, blank):
    beam = {(): (1.0, 0.0)}
    for p in probs:
        new = defaultdict(lambda: np.zeros(2))
        for prefix, (on_blank, on_label) in beam.items():
            new[prefix][0] += (on_blank + on_label) * p[blank]
            for symbol in set(range(len(p))) - {blank}:
                repeated = prefix[-1:] == (symbol,)
                new[prefix][1] += on_label * p[symbol] * repeated
                new[(*prefix, symbol)][1] += (on_blank + on_label * (not repeated)) * p[symbol]
        best = sorted(new.items(), key=lambda item: -item[1].sum())[:width]
        beam = {prefix: mass for prefix, mass in best if mass.sum()}
    return beam


def test_a_wide_beam_equals_exhaustive_enumeration():
    rng = np.random.default_rng(0)
    beat_greedy = 0
    for _ in range(120):
        frames, symbols = rng.integers(1, 7), rng.integers(2, 5)
        blank = rng.integers(symbols)
        log_probs = log_softmax(rng.normal(size=(frames, symbols)) * rng.choice([0.3, 1, 4]))
        paths = np.array(list(itertools.product(range(symbols), repeat=frames)))
        totals = defaultdict(float)
        for path, p in zip(
            paths.tolist(), np.exp(log_probs[np.arange(frames), paths].sum(1)), strict=True
        ):
            totals[collapse(path, blank)] += p
        best = max(totals, key=totals.get)
        assert tuple(prefix_beam_search(log_probs, beam_size=1200, blank=blank)) == best
        beat_greedy += best != collapse(log_probs.argmax(1), blank)
    assert beat_greedy > 10


@pytest.mark.parametrize("width", [1, 2, 5, 16])
def test_a_narrow_beam_gives_the_likeliest_prefix_of_the_textbook_beam(width):
    rng = np.random.default_rng(width)
    for _ in range(15):
        symbols = rng.integers(3, 7)
        blank = rng.integers(symbols)
        log_probs = log_softmax(rng.normal(size=(25, symbols)) * rng.choice([0.5, 2]))
        probs = np.exp(log_probs)
        best = max(textbook_beam(probs, width, blank), key=lambda y: forward(probs, y, blank))
        assert tuple(prefix_beam_search(log_probs, beam_size=width, blank=blank)) == best


@pytest.mark.parametrize("blank", ["_", "o"])
@pytest.mark.parametrize("margin", [12, 2000, np.inf])
@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_peaked_input_equals_greedy_with_doubled_letters_and_the_last_frame(blank, margin, dtype):
    alphabet = "_ abeklno"
    path = [alphabet.index(c) for c in "__bb_o_ok_kkee_e  b_aal__llo_oon" * 60]
    log_probs = np.full((len(path), len(alphabet)), -margin, dtype)
    log_probs[np.arange(len(path)), path] = 0
    index = alphabet.index(blank)
    assert tuple(prefix_beam_search(log_probs, blank=index)) == collapse(path, index)


def test_silence_and_no_frames_give_nothing():
    assert prefix_beam_search(np.log([[0.99, 0.01]] * 5)) == []
    assert prefix_beam_search(np.zeros((0, 4))) == []


@pytest.mark.parametrize(
    ("log_probs", "options", "message"),
    [
        (np.zeros((1, 2, 3)), {}, "frames, symbols"),
        (np.zeros((2, 3)), {"blank": 3}, "blank is 3"),
        (np.zeros((2, 3)), {"blank": -1}, "blank is -1"),
        (np.zeros((2, 3)), {"beam_size": 0}, "beam_size"),
        ([[0, np.nan]], {}, "NaN"),
        ([[-np.inf, -np.inf]], {}, "every symbol"),
        ([[0.3, 0.7]], {}, "log-softmax"),
    ],
)
def test_misconfiguration_is_refused(log_probs, options, message):
    with pytest.raises(ValueError, match=message):
        prefix_beam_search(log_probs, **options)

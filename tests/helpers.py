"""Small models and data that several test files use."""

import numpy as np
import torch
from transformers import Wav2Vec2Config

NO_DROPOUT = {
    "hidden_dropout": 0.0,
    "attention_dropout": 0.0,
    "activation_dropout": 0.0,
    "layerdrop": 0.0,
}
#: BASE's and LARGE's layouts at a width that tests can afford.
NARROW = {
    "conv_dim": [48] * 7,
    "hidden_size": 32,
    "intermediate_size": 64,
    "num_attention_heads": 2,
    "num_hidden_layers": 2,
    "num_conv_pos_embedding_groups": 4,
    "codevector_dim": 16,
    "proj_codevector_dim": 16,
}
LARGE_LAYOUT = {"feat_extract_norm": "layer", "conv_bias": True, "do_stable_layer_norm": True}


def narrow_config(layout="base", **changes):
    extra = LARGE_LAYOUT if layout == "large" else {}
    return Wav2Vec2Config(**{**NARROW, **NO_DROPOUT, **extra, **changes})


def shake(model):
    """Move every weight off its initial value, so that a forgotten bias or gain shows."""
    with torch.no_grad():
        for parameter in model.parameters():
            parameter.add_(0.05 * torch.randn_like(parameter))
    return model


def noise(lengths, seed=0):
    """Clips with an offset and a level of their own, padded with garbage."""
    rng = np.random.default_rng(seed)
    waves = rng.normal(size=(len(lengths), max(lengths))) * rng.uniform(0.1, 1, (len(lengths), 1))
    return torch.from_numpy(waves + 0.05).float()


def assert_same_gradients(ours, theirs, tolerance=1e-3):
    theirs = dict(theirs.named_parameters())
    compared = 0
    for name, parameter in ours.named_parameters():
        expected = theirs[name].grad
        if expected is None:
            assert parameter.grad is None, name
            continue
        limit = tolerance * max(float(expected.abs().max()), 1e-2)
        # A bias that group norm cancels has no gradient here, and a zero one in transformers.
        found = 0 if parameter.grad is None else parameter.grad
        assert float((found - expected).abs().max()) < limit, name
        compared += 1
    assert compared > 20


class Tones:
    """Clips in which each of the letters a, b, c and the space is a tone of its own."""

    def __init__(self, count, seed=0):
        rng = np.random.default_rng(seed)
        words = ["ab", "ba", "cab", "c", "bca"]
        self.texts = [" ".join(rng.choice(words, rng.integers(1, 4))) for _ in range(count)]
        time = np.arange(1280) / 16000
        self.waves = []
        for text in self.texts:
            tones = [np.sin(2 * np.pi * (400 + 700 * " abc".index(c)) * time) for c in text]
            wave = np.pad(0.3 * np.concatenate(tones), 800)
            self.waves.append((wave + rng.normal(0, 0.01, len(wave))).astype(np.float32))
        self.lengths = np.array([len(wave) for wave in self.waves], dtype=np.int32)
        self.speakers = self.sessions = np.arange(count) % 4

    def __len__(self):
        return len(self.waves)

    def read(self, index):
        return self.waves[index]

    def id(self, index):
        return f"clip{index}"

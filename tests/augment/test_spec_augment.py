import numpy as np
import torch
from speechbrain.augment.time_domain import DropFreq

from speechbrain_ext.augment.spec_augment import TimeDomainSpecAugment

WAVE = np.random.default_rng(0).normal(size=32000).astype(np.float32)


def test_a_dropped_band_equals_speechbrains():
    rng = np.random.default_rng(2)
    assert rng.integers(2) == 1
    centre = rng.uniform(1e-6, 1)
    (ours,) = TimeDomainSpecAugment(bands=1, chunks=0)([WAVE], np.random.default_rng(2))
    theirs = DropFreq(centre, centre, 1, 1)(torch.from_numpy(WAVE)[None])[0]
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    assert np.abs(ours - WAVE).max() > 0.1


def test_chunks_are_zeroed_in_a_copy_and_the_speed_is_kept():
    clips = TimeDomainSpecAugment(bands=0, chunks=1)([WAVE] * 40, np.random.default_rng(0))
    dropped = {int((clip == 0).sum()) for clip in clips}
    assert 0 in dropped and len(dropped) > 5
    assert all(count == 0 or 1000 <= count <= 2000 for count in dropped)
    assert WAVE.all() and {len(clip) for clip in clips} == {len(WAVE)}


def test_three_speeds():
    augment = TimeDomainSpecAugment(0, chunks=0, speed_change=0.1)
    lengths = {len(clip) for clip in augment([WAVE] * 30, np.random.default_rng(0))}
    assert lengths == {round(len(WAVE) / speed) for speed in (0.9, 1, 1.1)}

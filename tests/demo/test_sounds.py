import numpy as np
import pytest

from data_prep.demo import sounds


@pytest.mark.parametrize("seconds", [0.2, 0.7])
def test_a_room_decays_at_its_reverberation_time(seconds):
    tail = sounds.room_response(np.random.default_rng(0), seconds)[100:]
    decay = 10 * np.log10(np.cumsum(tail[::-1] ** 2)[::-1] / np.sum(tail**2))  # Schroeder's curve
    assert 3 * np.sum((decay < -5) & (decay > -25)) / 16000 == pytest.approx(seconds, rel=0.15)


def test_the_singer_is_all_that_an_instrumental_lacks():
    def make(function, *arguments):
        return function(np.random.default_rng(1), 2.3, *arguments)

    parts = np.stack([make(sounds.music, False), make(sounds.song)["vocals"]], axis=1)
    weights, residual, *_ = np.linalg.lstsq(parts, make(sounds.music, True), rcond=None)
    assert weights.min() > 0.3 and residual[0] < 1e-6

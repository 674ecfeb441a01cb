import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy import io, stats

from data_prep import commands
from speechbrain_ext.augment.concatenation import Concatenated
from speechbrain_ext.augment.corruptions import Mix, MixSpeakers, Substitute
from speechbrain_ext.augment.environment import Reverberate, environment
from speechbrain_ext.cli.dispatch import dispatch
from speechbrain_ext.errors import UserError


def rng(seed=0):
    return np.random.default_rng(seed)


def tone(hertz, size=1600, rate=16000):
    return (0.1 * np.sin(2 * np.pi * hertz * np.arange(size) / rate)).astype(np.float32)


def pitch(wave):
    return round(np.abs(np.fft.rfft(wave, 16000)).argmax(), -2)


def snr(clean, mixed):
    return 20 * np.log10(np.linalg.norm(clean) / np.linalg.norm(mixed - clean))


class Voices:
    """Speaker n is a tone of 500 (n + 1) Hz."""

    def __init__(self, speakers, sessions=None):
        self.speakers, self.sessions = np.array(speakers), np.array(sessions or speakers)
        self.lengths = (800 + 100 * np.arange(len(speakers))).astype(np.int32)

    def __len__(self):
        return len(self.lengths)

    def read(self, index):
        return tone(500 * (self.speakers[index] + 1), self.lengths[index])

    def id(self, index):
        return str(index)


@pytest.fixture
def save(tmp_path):
    def write(name, wave, rate=16000):
        soundfile.write(tmp_path / name, wave, rate, subtype="FLOAT")
        return tmp_path / name

    return write


@pytest.fixture
def noises(save):
    stereo = rng().normal(0, 0.2, (20000, 2))
    return [save("long.wav", stereo, 44100), save("short.wav", rng().normal(0.3, 0.01, 300))]


def test_snrs_are_uniform_in_their_range(noises):
    waves = [tone(500, size) * (1 + size % 7) for size in range(800, 1100)]
    cases = [
        (Mix(noises), 0, 15),
        (MixSpeakers(snr_low=-5, snr_high=5), -5, 5),
        (environment("noise1", noises), 5, 20),
        (environment("noise2", noises), 0, 15),
    ]
    for corruption, low, high in cases:
        mixed = corruption(waves, rng())
        assert {wave.dtype for wave in mixed} == {np.dtype("float32")}
        measured = list(map(snr, waves, mixed))
        assert low - 1e-3 < min(measured) and max(measured) < high + 1e-3
        assert stats.kstest(measured, stats.uniform(low, high - low).cdf).pvalue > 0.001


@pytest.mark.parametrize("share", [0.1, 0.33])
def test_shares_hold_in_batches_of_one(noises, share):
    wave = tone(500, 200)
    for corruption in (Mix(noises, share), Substitute(noises, share), MixSpeakers(share)):
        generator = rng()
        results = (corruption([wave], generator, [n // 3])[0] for n in range(1500))
        changed = sum(not np.array_equal(result, wave) for result in results)
        assert stats.binomtest(changed, 1500, share).pvalue > 0.001
        assert corruption.counts["changed"] == changed
    assert np.array_equal(wave, tone(500, 200))


def test_substitute_keeps_only_length_and_level(save):
    (result,) = Substitute([save("a.wav", tone(3000, 8000, 8000), 8000)])([tone(500)], rng())
    assert (len(result), pitch(result)) == (1600, 3000)
    assert np.linalg.norm(result) == pytest.approx(np.linalg.norm(tone(500)), rel=1e-5)


def test_stems_are_added_at_the_same_place(save):
    shared = rng().normal(0, 0.1, 9000)
    stems = save("a.wav", shared + tone(2000, 9000)), save("b.wav", -shared)
    (result,) = Substitute([stems])([tone(500)], rng())
    assert np.abs(np.fft.rfft(result))[200] ** 2 > 0.999 * (np.abs(np.fft.rfft(result)) ** 2).sum()


def test_bad_sources_are_counted_and_change_neither_share_nor_seed(noises, save, tmp_path):
    (tmp_path / "bad.mp3").write_bytes(b"not audio")
    bad = [tmp_path / "bad.mp3", tmp_path / "gone.wav", save("quiet.wav", np.zeros(4000))]
    mix, waves = Mix(noises + bad, snr_low=6, snr_high=6), [tone(500)] * 20
    first = mix(waves, rng())
    assert list(map(snr, waves, first)) == pytest.approx([6] * 20, abs=1e-3)
    for reason in ("corrupt audio", "missing audio file", "silent excerpt"):
        assert mix.counts[f"redrawn: {reason}"]
    assert np.array_equal(first, mix(waves, rng()))
    assert not np.array_equal(first, mix(waves, rng(1)))
    assert not mix([np.zeros(100, np.float32)], rng())[0].any()
    with pytest.raises(UserError, match="unusable"):
        Mix(bad[1:])(waves, rng())
    with pytest.raises(UserError, match="0.33"):
        Mix(noises, share=33)


def test_the_speaker_mixed_in_is_another():
    voices = Voices([0] * 9 + [1])
    waves = [voices.read(n) for n in range(10)]
    in_batch = MixSpeakers()
    added = [
        pitch(b - a) for a, b in zip(waves, in_batch(waves, rng(), voices.speakers), strict=True)
    ]
    assert added == [1000] * 9 + [500]
    for corruption in (in_batch, MixSpeakers(clips=voices)):
        for seed in range(10):
            assert pitch(corruption(waves[:2], rng(seed), [0, 0])[0] - waves[0]) == 1000
    with pytest.raises(UserError, match="two or more"):
        MixSpeakers(clips=Voices([0, 0]))(waves[:1], rng(), [0])


@pytest.mark.parametrize("same_speaker", [True, False])
def test_concatenation_draws_every_allowed_pair_and_no_other(same_speaker):
    voices = Voices([0, 1, 0, 0, 1, 0, 2], sessions=[5, 1, 5, 3, 1, 5, 9])
    seen = set()
    for seed in range(60):
        joined = Concatenated(voices, same_speaker=same_speaker, seed=seed)
        for n in range(len(joined)):
            parts = tuple(map(int, joined.id(n).split("+")))
            assert np.array_equal(joined.read(n), np.concatenate([voices.read(p) for p in parts]))
            assert len(joined.read(n)) == joined.lengths[n]
            seen.add(parts)
    pairs = [(a, b) for a in range(7) for b in range(7) if a != b]
    if same_speaker:
        together = {(a, b) for a, b in pairs if voices.sessions[a] == voices.sessions[b]}
        assert seen == together | {(3,), (6,)}
    else:
        assert seen == {(a, b) for a, b in pairs if voices.speakers[a] != voices.speakers[b]}


def test_reverberation_starts_at_the_direct_sound(save, noises):
    response = np.zeros(900)
    response[[300, 500]] = 0.4, -0.5  # the reflection is the louder
    room, wave = [save("room.wav", response)], rng().normal(0, 0.1, 2000).astype(np.float32)
    expected = 0.4 * wave - 0.5 * np.pad(wave, (200, 0))[:2000]
    expected *= np.linalg.norm(wave) / np.linalg.norm(expected)
    assert environment("rev", responses=room)([wave], rng())[0] == pytest.approx(expected, abs=1e-5)
    noisy = environment("rev+noise3", noises, room)([wave] * 100, rng())
    measured = [snr(expected, result) for result in noisy]
    assert 5 <= min(measured) < 6 and 14 < max(measured) <= 15


def test_aachen_responses_are_resampled(tmp_path):
    response = np.zeros((1, 4800))
    response[0, [900, 2400]] = 1, 0.3
    io.savemat(tmp_path / "air_x.mat", {"h_air": response, "air_info": {"fs": 48000, "room": "x"}})
    click = np.eye(1, 2000, 100, dtype=np.float32)[0]
    (result,) = Reverberate([tmp_path / "air_x.mat"])([click], rng())
    assert np.argsort(-result)[:2].tolist() == [100, 600]


def test_speechbrains_augmenter_mixes_over_each_clips_own_samples(noises):
    import torch
    from speechbrain.augment.augmenter import Augmenter

    from speechbrain_ext.augment.adapter import BatchCorruption

    module, resumed = (BatchCorruption(Mix(noises, snr_low=3, snr_high=3)) for _ in range(2))
    wavs = torch.from_numpy(np.stack([tone(500), np.pad(tone(500, 333), (0, 1267))]))
    lengths = torch.tensor([1, 333 / 1600])
    mixed, _ = Augmenter(min_augmentations=1, augmentations=[module])(wavs, lengths)
    assert list(map(snr, wavs.numpy(), mixed.numpy())) == pytest.approx([3, 3], abs=1e-3)
    assert mixed[1, 332] != wavs[1, 332] and not mixed[1, 333:].any()
    resumed.load_state_dict(module.state_dict())
    following = module(wavs, lengths)[0]
    assert torch.equal(following, resumed(wavs, lengths)[0]) and not torch.equal(following, mixed)


def test_examples_from_real_recordings(samples, tmp_path):
    options = [f"--{name}={samples / name}" for name in ("noise", "music", "rirs")]
    speech = str(samples / "librispeech_sample")
    dispatch("", commands, ["corrupt", speech, f"--out={tmp_path}", "--examples=1", *options])
    files = pd.read_csv(tmp_path / "examples.csv", index_col="corruption")["file"]
    waves = {name: soundfile.read(tmp_path / file)[0] for name, file in files.items()}
    assert {"2spk-cat", "2spk-mix", "sub-noise", "rev+noise3"} <= waves.keys()
    assert 0 <= snr(waves["clean"], waves["mix-music"]) <= 15

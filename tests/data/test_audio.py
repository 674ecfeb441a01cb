import av
import numpy as np
import pandas as pd
import pytest
import soundfile

from speechbrain_ext.data.audio import AudioError, audio_info, read_audio, read_clip, write_audio
from speechbrain_ext.data.audio_cache import cache_audio, measure_audio
from speechbrain_ext.data.ledger import Ledger


def tone(rate, hertz=440, seconds=1.0):
    return 0.5 * np.sin(2 * np.pi * hertz * np.arange(round(rate * seconds)) / rate)


def manifest(paths, **columns):
    ids = [f"u{n}" for n in range(len(paths))]
    return pd.DataFrame({"ID": ids, "duration": 0.0, "wav": list(map(str, paths)), **columns})


@pytest.mark.parametrize(("suffix", "rate"), [("wav", 8000), ("flac", 44100), ("mp3", 48000)])
def test_stereo_at_any_rate_becomes_the_same_tones_at_16_khz(tmp_path, suffix, rate):
    path = tmp_path / f"é.{suffix}"
    soundfile.write(path, np.c_[tone(rate), tone(rate, 1000)], rate)
    left, right, inner = tone(16000), tone(16000, 1000), np.s_[800:-800]
    assert audio_info(path).duration == 1
    assert read_audio(path).dtype == np.float32
    np.testing.assert_allclose(read_audio(path)[inner], ((left + right) / 2)[inner], atol=0.02)
    row = {"wav": path, "start": str(rate // 4), "stop": rate * 3 // 4, "channel": "1"}
    np.testing.assert_allclose(read_clip(row)[inner], right[4000:12000][inner], atol=0.02)


def test_sound_above_8_khz_does_not_fold_back(tmp_path):
    soundfile.write(tmp_path / "a.wav", tone(48000, 10000), 48000)
    assert np.abs(read_audio(tmp_path / "a.wav")[800:-800]).max() < 1e-3


def test_a_container_that_libsndfile_lacks(tmp_path):
    pcm = (np.c_[tone(32000), tone(32000, 1000)] * 32767).astype(np.int16)
    with av.open(str(tmp_path / "a.mka"), "w") as container:
        stream = container.add_stream("pcm_s16le", rate=32000, layout="stereo")
        frame = av.AudioFrame.from_ndarray(pcm.reshape(1, -1), format="s16", layout="stereo")
        frame.sample_rate = 32000
        container.mux([*stream.encode(frame), *stream.encode()])
    assert audio_info(tmp_path / "a.mka").frames == 32000
    got = read_audio(tmp_path / "a.mka", channel=1)
    np.testing.assert_allclose(got[800:-800], tone(16000, 1000)[800:-800], atol=1e-3)


def test_a_variable_rate_mp3_without_a_length_header_is_read_to_its_end(tmp_path):
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 24000)
    soundfile.write(tmp_path / "a.mp3", np.r_[noise, np.zeros(120000)], 48000)
    with av.open(str(tmp_path / "a.mp3")) as container:
        (tmp_path / "b.mp3").write_bytes(b"".join(map(bytes, container.demux(audio=0))))
    assert len(read_audio(tmp_path / "b.mp3")) / 16000 == pytest.approx(3, abs=0.06)
    assert audio_info(tmp_path / "b.mp3").duration == pytest.approx(3, abs=0.06)


def test_loud_samples_are_clipped_and_not_wrapped(tmp_path):
    write_audio(tmp_path / "a.wav", np.array([1.5, -1.5], dtype=np.float32))
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav"), [1, -1], atol=1e-4)


def test_a_span_or_channel_outside_the_file_is_refused(tmp_path):
    write_audio(tmp_path / "a.wav", tone(16000))
    for options in ({"start": 16000}, {"stop": 32000}, {"start": 9, "stop": 3}, {"channel": 1}):
        with pytest.raises(AudioError, match="a.wav: (span outside|no such channel)"):
            read_audio(tmp_path / "a.wav", **options)


def test_unusable_files_are_dropped_with_their_reason(tmp_path):
    for name in ("cut.mp3", "cut.flac", "good.flac"):
        soundfile.write(tmp_path / name, tone(16000, seconds=3), 16000)
        if name.startswith("cut"):
            whole = (tmp_path / name).read_bytes()
            (tmp_path / name).write_bytes(whole[: len(whole) // 2])
    (tmp_path / "empty.mp3").touch()
    (tmp_path / "text.mp3").write_text("no sound here " * 99)
    soundfile.write(tmp_path / "header.wav", np.zeros(0), 16000)
    names = ["gone.mp3", "empty.mp3", "header.wav", "text.mp3", "cut.mp3", "cut.flac", "good.flac"]
    ledger = Ledger()
    kept = cache_audio(manifest([tmp_path / name for name in names]), ledger, "train")
    assert kept[["wav", "duration"]].to_numpy().tolist() == [[str(tmp_path / "good.flac"), 3]]
    reasons = [reason.split()[0] for reason in ledger.dropped()["reason"]]
    assert reasons == ["missing", "empty", "empty", "corrupt", "truncated", "corrupt"]


@pytest.mark.parametrize(("suffix", "rate"), [("wav", 16000), ("flac", 8000), ("mp3", 48000)])
def test_cached_spans_sound_like_their_sources(tmp_path, suffix, rate):
    path = tmp_path / f"a.{suffix}"
    soundfile.write(path, np.c_[tone(rate, 333), tone(rate, 777)], rate)
    spans = {"start": [0, rate // 2, rate // 2], "stop": [rate // 4, rate, rate]}
    rows = manifest([path] * 3, channel=["0", "1", ""], **spans)
    cached = cache_audio(rows, Ledger(), "train")
    assert cached["duration"].tolist() == [0.25, 0.5, 0.5]
    for before, after in zip(rows.to_dict("records"), cached.to_dict("records"), strict=True):
        np.testing.assert_allclose(
            read_clip(after)[1600:-800], read_clip(before)[1600:-800], atol=0.02
        )


def test_the_cache_is_reused_until_the_source_changes(tmp_path):
    def convert():
        rows = manifest([tmp_path / "a.wav"])
        row = cache_audio(rows, Ledger(), "train").iloc[0]
        assert measure_audio(rows, Ledger(), "train")["duration"].item() == row["duration"]
        return row["duration"], tmp_path.joinpath(row["wav"])

    soundfile.write(tmp_path / "a.wav", tone(8000), 8000)
    _, path = convert()
    written = path.stat().st_ino
    assert convert()[1].stat().st_ino == written
    path.write_bytes(b"")
    assert convert() == (1, path)
    soundfile.write(tmp_path / "a.wav", tone(8000, seconds=2), 8000)
    assert convert()[0] == 2

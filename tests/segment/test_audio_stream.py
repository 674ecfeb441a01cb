import av
import numpy as np
import pytest
import soundfile
import soxr

from speechbrain_ext.data.audio import AudioError
from speechbrain_ext.data.audio_stream import stated_duration, stream_audio


def whole(path):
    return np.concatenate(list(stream_audio(path)))


def encode(path, codec, rate, layout="stereo", hertz=440, seconds=2, video=False, audio=True):
    with av.open(str(path), "w") as container:
        if video:
            pictures = container.add_stream("mpeg4", rate=25, width=16, height=16)
        if audio:
            track = container.add_stream(codec, rate=rate, layout=layout)
            tone = 0.3 * np.sin(2 * np.pi * hertz * np.arange(rate * seconds) / rate)
            planes = np.tile(tone.astype("f4"), (2 if layout == "stereo" else 1, 1))
            frame = av.AudioFrame.from_ndarray(planes, format="fltp", layout=layout)
            frame.sample_rate, frame.pts = rate, 0
            container.mux(track.encode(frame) + track.encode(None))
        if video:
            container.mux(pictures.encode(av.VideoFrame(16, 16, "yuv420p")) + pictures.encode(None))
    return path


def pitch(samples):
    return np.abs(np.fft.rfft(samples)).argmax() * 16000 / len(samples)


@pytest.mark.parametrize(("rate", "channels"), [(44100, 2), (8000, 1), (16000, 3), (48000, 8)])
def test_blocks_join_into_the_whole_file_resampled_at_once(tmp_path, rate, channels):
    path = tmp_path / "a.wav"
    soundfile.write(path, np.random.default_rng(0).uniform(-1, 1, (rate * 12, channels)), rate)
    blocks = list(stream_audio(path))
    expected = soundfile.read(path, always_2d=True)[0].mean(axis=1)
    assert len(blocks) > 1 and {block.dtype for block in blocks} == {np.dtype("float32")}
    assert np.abs(np.concatenate(blocks) - soxr.resample(expected, rate, 16000)).max() < 1e-4
    assert stated_duration(path) == pytest.approx(12)


@pytest.mark.parametrize(
    ("name", "codec", "video"),
    [("a.mp4", "aac", True), ("a.mkv", "ac3", True), ("a:b.ts", "mp2", False)],
)
def test_containers_and_video(tmp_path, name, codec, video):
    samples = whole(encode(tmp_path / name, codec, 48000, video=video))
    assert len(samples) == pytest.approx(32000, abs=800)
    assert pitch(samples) == pytest.approx(440, abs=1)


def test_rate_and_channels_may_change_midway(tmp_path):
    first = encode(tmp_path / "1.mp2", "mp2", 48000).read_bytes()
    second = encode(tmp_path / "2.mp2", "mp2", 32000, "mono", hertz=1000).read_bytes()
    (tmp_path / "both.mp2").write_bytes(first + second)
    samples = whole(tmp_path / "both.mp2")
    assert len(samples) == pytest.approx(64000, abs=1600)
    assert [pitch(samples[:30000]), pitch(samples[-30000:])] == pytest.approx([440, 1000], abs=1)


def test_a_truncated_file_gives_what_it_has_and_says_so(tmp_path, caplog):
    path = tmp_path / "a.flac"
    soundfile.write(path, np.random.default_rng(0).uniform(-1, 1, 160000), 16000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert len(whole(path)) == pytest.approx(80000, abs=8000)
    assert "of a stated 10.0 s" in caplog.text


def test_files_without_audio_give_their_reason(tmp_path):
    (tmp_path / "empty.mp3").touch()
    (tmp_path / "text.wav").write_text("not audio at all")
    encode(tmp_path / "mute.mp4", None, 0, video=True, audio=False)
    soundfile.write(tmp_path / "nan.wav", np.full(100, np.nan), 16000, "FLOAT")
    for name, reason in {
        "empty.mp3": "empty audio file",
        "text.wav": "corrupt audio",
        "nan.wav": "corrupt audio",
        "mute.mp4": "no audio track",
        "absent.wav": "missing audio file",
    }.items():
        with pytest.raises(AudioError) as caught:
            whole(tmp_path / name)
        assert caught.value.reason == reason

import shutil

import numpy as np
import pytest

from data_prep.segment import METHODS
from speechbrain_ext.errors import UserError

WHISPER = [
    (0, 2, " Goedenavond, dames"),
    (2, 5, " en heren."),
    (6, 8, " Straks meer"),
    (8, 20, " [MUZIEK]"),
    (20, 24, " De muziek is uit!”"),
    (24, 24, " niets"),
    (25, 25.5, " Ja."),
    (26, 30, " ♪♪"),
    (31, 33, " en toen"),
    (56, 63, " Tot ziens."),
    (64, 70, " Ondertiteling."),
]


def test_sequential(archive):
    archive.record(seconds=70)
    assert archive.run("sequential") == [(0, 30, ""), (30, 60, ""), (60, 70, "")]


def test_whisper_methods(archive):
    archive.record()
    archive.transcribe(WHISPER, seek=0)
    expected = [(a, min(b, 60), text.strip()) for a, b, text in WHISPER if a < min(b, 60)]
    assert archive.run("w-raw") == expected
    long = [
        (0, 5, "Goedenavond, dames en heren."),
        (20, 24, "De muziek is uit!”"),
        (56, 60, "Tot ziens."),
    ]
    assert archive.run("w-pp-1s") == sorted([*long, (6, 8, "Straks meer"), (31, 33, "en toen")])
    assert archive.run("w-pp-3s") == long
    assert archive.seconds() == {
        "in": 60,
        "kept": 13,
        "dropped: keyword": 12,
        "dropped: no words": 4,
        "dropped: too short": 4.5,
        "dropped: no length": 0,
        "dropped: past the end of the audio": 0,
        "dropped: no speech found": 26.5,
    }
    assert archive.run("w-pp-3s", "gap", max_gap=30)[-1] == (31, 60, "en toen Tot ziens.")
    assert (8, 20) not in [row[:2] for row in archive.run("w-pp-3s")]
    assert (6, 24) in [row[:2] for row in archive.run("w-pp-3s", "words", keywords="applaus")]


def test_whisperx_may_omit_times_and_speakers(archive):
    archive.record()
    timed = {"word": "In", "start": 1.0, "end": 1.2, "score": 0.9, "speaker": "A"}
    by_b = {"word": "Nee.", "start": 9.0, "end": 13.0, "speaker": "B"}
    archive.transcribe(
        [
            {"start": 1, "end": 3, "text": "In 2014.", "speaker": "A"}
            | {"words": [timed, {"word": "2014."}]},
            {"start": 3, "end": 5, "text": "€ 5.", "words": [], "chars": None},
            {"start": 5, "end": 8, "text": "Echt.", "speaker": "A"},
            {"start": float("nan"), "text": "Nee.", "words": [by_b]},
            {"text": "12", "words": [{"word": "12"}]},
        ]
    )
    assert archive.run("wx-diar-3s") == [(1, 8, "In 2014. € 5. Echt."), (9, 13, "Nee.")]
    assert archive.speakers() == [["A"], ["B"]]
    for line in ("words without times: 2", "words without a speaker: 2", "not aligned: 1"):
        assert line in archive.note()
    assert len(archive.run("wx-diar")) == len(archive.run("wx-align")) == 4


def test_rttm_gives_speech_and_speakers(archive):
    archive.record("my show.flac", seconds=90)
    rttm = archive.root / "all.rttm"
    rttm.write_text(
        ";; turns\nSPKR-INFO my_show 1 <NA> <NA> <NA> unknown A <NA>\n"
        "SPEAKER my_show 1 4 66 <NA> <NA> B <NA> <NA>\nSPEAKER my_show 1 1 4 <NA> <NA> A <NA>\n"
        "SPEAKER other 1 80 5 <NA> <NA> C <NA> <NA>\n",
        encoding="utf-16",
    )
    assert archive.run("vad", rttm=rttm) == [(1, 24, ""), (24, 47, ""), (47, 70, "")]
    archive.transcribe([(1, 4.5, "a"), (4.5, 9, "b"), (80, 84, "c")], "my show.json", words=[])
    archive.run("wx-diar", rttm=rttm)
    assert archive.speakers() == [["A"], ["B"], []]
    rttm.write_text("\nSPEAKER my show 1 4 66 <NA> <NA> B <NA> <NA>\n")
    with pytest.raises(UserError, match="line 2"):
        archive.run("vad", rttm=rttm)


@pytest.mark.parametrize(
    ("extra", "method", "message"),
    [
        ({"seek": 0}, "wx-asr", "is Whisper's"),
        ({"words": []}, "wx-asr", "is aligned"),
        ({"words": []}, "w-raw", "is aligned"),
        ({}, "wx-align", "is not aligned"),
        ({"words": []}, "wx-diar-3s", "no speakers"),
        ({"start": "soon"}, "w-raw", "not as Whisper writes"),
    ],
)
def test_json_of_another_stage_is_refused(archive, extra, method, message):
    archive.record(seconds=10)
    archive.transcribe([(1, 5, "Hallo.")], **extra)
    with pytest.raises(UserError, match=message):
        archive.run(method)


@pytest.mark.parametrize("method", METHODS[2:])
def test_any_transcript_gives_disjoint_segments_whose_hours_add_up(archive, method):
    rng = np.random.default_rng(METHODS.index(method))
    archive.record(seconds=200)
    texts = ["en", "dus", "Klaar.", "Muziek", ""]
    segments = [
        (start, start + rng.choice([-1, 0, 0.5, 2, 4, 4, 41]) * rng.random(), rng.choice(texts))
        + ((rng.choice(["A", "B"]),) if "diar" in method and rng.random() < 0.8 else ())
        for start in rng.uniform(-2, 210, 60)
    ]
    archive.transcribe(segments, **({"words": []} if method == "wx-align" else {}))
    spans = np.array([row[:2] for row in archive.run(method)])
    lengths = spans[:, 1] - spans[:, 0]
    assert (np.diff([0, *spans.ravel(), 200]) >= 0).all()
    assert {"1s": 1, "3s": 3}.get(method[-2:], 1e-4) <= lengths.min() <= lengths.max() <= 30
    seconds = archive.seconds()
    assert seconds["kept"] == pytest.approx(lengths.sum(), abs=0.02)
    assert seconds.pop("in") == 200 == pytest.approx(sum(seconds.values()), abs=0.05)


@pytest.mark.parametrize(
    ("name", "method", "span"),
    [
        ("transcript", "wx-asr", (2.858, 10.299)),
        ("aligned_transcript", "wx-align", (2.878, 10.199)),
    ],
)
def test_real_whisperx_output(archive, samples, name, method, span):
    archive.audio.mkdir()
    archive.json.mkdir()
    shutil.copy(samples / "whisperx_output/audio_en.mp3", archive.audio)
    shutil.copy(samples / f"whisperx_output/{name}.json", archive.json / "audio_en.json")
    text = "This is a test audio file of about phone line quality in English."
    assert archive.run(method) == [(*span, text)]

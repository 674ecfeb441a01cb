import subprocess
import sys

import numpy as np
import pytest
import soundfile

from data_prep.segment import segment_archive
from speechbrain_ext.data.audio import read_clip
from speechbrain_ext.data.manifest import read_manifest
from speechbrain_ext.errors import UserError


def test_the_manifest_reads_back_the_same_audio_and_text(archive):
    noise = np.random.default_rng(0).integers(-32768, 32768, 80000).astype(np.int16)
    names = ["a/één $5, x.flac", "a/één $5, x.wav", "b/één $5, x.WAV"]
    text = '=$5 "{x}", één'
    for name in names:
        archive.record(name, samples=noise)
        archive.transcribe([(1, 3, text)], f"{name}.json")
    before = sorted(archive.audio.rglob("*"))
    archive.run("w-raw")
    manifest = read_manifest(archive.out / "segments.csv")
    assert manifest["ID"].nunique() == manifest["spk_id"].nunique() == 3
    assert manifest["wav"][0] == str(archive.audio / names[0])
    for row in manifest.to_dict("records"):
        assert (row["wrd"], row["duration"], soundfile.info(row["wav"]).format) == (text, 2, "FLAC")
        assert (read_clip(row) * 32768 == noise[16000:48000]).all()
    assert sorted(archive.audio.rglob("*")) == before


def test_bad_files_are_reported_and_tried_again(archive):
    for name in ("good", "broken", "untranscribed"):
        archive.record(f"{name}.wav", seconds=5, rate=8000)
    (archive.audio / "junk.mp4").write_text("junk")
    (archive.audio / "._good.wav").write_text("a Mac's side file")
    (archive.audio / "link.wav").symlink_to("nowhere")
    archive.transcribe([(1, 4, "Ja.")], "good.json")
    (archive.json / "broken.json").write_text('{"segments":\n[')
    assert len(archive.run("w-raw")) == 1
    details = {row["file"]: row["detail"] for row in archive.table("recordings")}
    assert len(details) == 5 and "line 2" in details["broken.wav"]
    assert "corrupt" in details["junk.mp4"] and "untranscribed.json" in details["untranscribed.wav"]
    assert archive.seconds()["dropped: failed"] == 10
    archive.transcribe([(1, 4, "Nee.")], "broken.json")
    assert len(archive.run("w-raw")) == 2


def test_namesakes_never_share_a_transcript(archive):
    for name in ("1999/news.flac", "2000/news.flac"):
        archive.record(name, seconds=5)
    archive.transcribe([(1, 4, "Whose?")], "news.json")
    archive.transcribe([(1, 4, "Mine.")], "2000/news.json")
    assert archive.run("w-raw") == [(1, 4, "Mine.")]
    assert archive.statuses()["1999/news.flac"] == "failed"


def test_resuming_redoes_only_what_changed(archive):
    for name in "abcd":
        archive.record(f"{name}.wav", seconds=2)
    archive.run("sequential")
    flacs = {path.name[0]: path for path in archive.out.glob("audio/*/*")}
    untouched = flacs["a"].stat().st_ino
    archive.record("b.wav", seconds=3)
    flacs["c"].unlink()
    next(archive.out.glob("parts/*/d-*")).write_text("")
    assert [end for _, end, _ in archive.run("sequential")] == [2, 3, 2, 2]
    assert flacs["a"].stat().st_ino == untouched and flacs["c"].exists()
    with pytest.raises(UserError, match=r"max_seconds was 30\.0, now 10"):
        archive.run("sequential", max_seconds=10)


def test_a_job_array_gives_the_manifest_of_a_single_run(archive):
    for number in range(5):
        archive.record(f"{number}.flac", seconds=number + 1)
    archive.run("sequential")
    for task in (2, 0, 1):
        path = segment_archive(
            archive.audio, archive.root / "array", method="sequential", task=task, tasks=3
        )
        assert path.exists() == (task == 1)
    assert path.read_bytes() == (archive.out / "segments.csv").read_bytes()


@pytest.mark.parametrize(("separator", "encoding"), [(",", "utf-8"), (";", "utf-16")])
def test_the_archive_filter(archive, separator, encoding):
    rows = [
        "File name,Titel,Description,Publication date,Genre,Duration",
        "absent.flac,Quiz,Finale,2001-01-01,quiz,60",
        "first.flac,Quiz,Finale,2001-01-01,quiz,3:00:00",
        "copy,Quiz,Finale,2001-01-01,quiz,60",
        "nextday.flac,Quiz,Finale,2001-01-02,quiz,60",
        "match.flac,Voetbal,,2001-01-02,Live | SPORT,60",
        "repeat.flac,Quiz,Finale,2001-01-01,quiz,60",
        "marathon.flac,Gala,,2001-01-03,quiz,10801",
        "blank1.flac,,,,news analysis,",
        "blank2.flac,,,,,",
    ]
    names = ["first", "copy", "nextday", "match", "repeat", "marathon", "blank1", "blank2", "new"]
    for name in names:
        archive.record(f"{name}.flac", seconds=2)
    table = archive.root / "metadata.csv"
    table.write_text("\r\n".join(rows).replace(",", separator), encoding=encoding)

    def left_out(**options):
        archive.run("sequential", metadata=table, **options)
        return {file[:-5]: why for file, why in archive.statuses().items() if why != "segmented"}

    assert left_out() == {"copy": "duplicate", "match": "genre", "marathon": "too long"}
    assert archive.seconds()["kept"] == 12 and archive.seconds()["dropped: genre"] == 2
    assert set(names) - set(left_out(keep_genres="Sport")) == {"match"}
    archive.record("blank2.flac", seconds=80)
    assert left_out(max_hours=0.02)["blank2"] == "too long"
    table.write_text("file,duration\nfirst,1 hour\n")
    with pytest.raises(UserError, match="line 2: the duration '1 hour'"):
        left_out()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "w-pp-3"}, "Did you mean 'w-pp-3s'"),
        ({"method": "w-raw"}, "--whisper_model"),
        ({"method": "wx-diar", "whisper_model": "tiny"}, "needs speakers"),
        ({"wisper_model": "x"}, "Did you mean 'whisper_model'"),
        ({"vad_model": "./absent"}, "no such file"),
        ({"task": 2, "tasks": 2}, "count from 0"),
        ({"max_seconds": 0}, "at least 1"),
        ({"keep_genres": ["quiz"]}, "needs --metadata"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(archive, options, message):
    archive.record(seconds=1)
    with pytest.raises(UserError, match=message):
        segment_archive(archive.audio, archive.out, **options)
    assert not archive.out.exists()


def test_the_archive_is_never_written_to(archive):
    archive.record(seconds=1)
    with pytest.raises(UserError, match="inside the corpus"):
        segment_archive(archive.audio, archive.audio / "out")


def test_the_command_needs_no_model_library_for_json(archive):
    archive.record(seconds=10)
    archive.transcribe([(1, 5, "Hallo.")])
    command = [sys.executable, "-X", "importtime", "-m", "data_prep", "segment", archive.audio]
    command += ["--method", "w-pp-3s", "--transcripts", archive.json, "--out", archive.out]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "numpy" in imported and not imported & {"torch", "pyannote", "faster_whisper"}
    assert archive.seconds()["kept"] == 4

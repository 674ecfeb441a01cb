import io
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pandas as pd
import pytest
import soundfile

from speechbrain_ext.data import shard_writer
from speechbrain_ext.data.clips import ManifestClips, clip_batches
from speechbrain_ext.data.ledger import Ledger
from speechbrain_ext.data.manifest import write_manifest
from speechbrain_ext.data.shard_writer import write_shards
from speechbrain_ext.data.shards import ShardedClips
from speechbrain_ext.errors import UserError

HOURS = 1 / 3600
PCM = np.random.default_rng(0).integers(-32768, 32768, 64000).astype(np.int16)


@pytest.fixture
def frame(tmp_path):
    soundfile.write(tmp_path / "long.wav", PCM, 16000)
    starts = np.arange(40) * 1600
    return pd.DataFrame(
        {
            "ID": [f'é.{n}, "x"' for n in range(40)],
            "duration": 0.1,
            "wav": str(tmp_path / "long.wav"),
            "spk_id": [f"s{n // 10}" for n in range(40)],
            "wrd": "NA",
            "start": starts,
            "stop": starts + 1600,
            "chapter": [str(n % 2) for n in range(40)],
        }
    )


def contents(folder):
    return {p.name: p.read_bytes() for p in [*folder.glob("*.tar"), *folder.glob("index/*")]}


def same_groups(codes, labels):
    return len(set(codes)) == len(set(labels)) == len(set(zip(codes, labels, strict=True)))


def test_both_collections_give_the_samples_and_labels_of_the_manifest(frame, tmp_path):
    sharded = ShardedClips(write_shards(frame, tmp_path / "out", shard_hours=HOURS))
    assert len(pickle.dumps(sharded)) < 500
    for clips in (ManifestClips(frame), pickle.loads(pickle.dumps(sharded))):
        rows = frame.set_index("ID").loc[[clips.id(n) for n in range(len(clips))]]
        assert sorted(rows.index) == sorted(frame["ID"])
        assert clips.lengths.dtype == np.int32 and set(clips.lengths) == {1600}
        for n, row in enumerate(rows.itertuples()):
            assert clips.read(n).dtype == np.float32
            assert np.array_equal(clips.read(n), PCM[row.start : row.stop] / 32768)
        assert same_groups(clips.speakers, rows["spk_id"])
        assert same_groups(clips.sessions, rows["spk_id"] + rows["chapter"])
    assert len(set(sharded.speakers[:10])) > 2


def test_webdataset_reads_the_shards(frame, tmp_path):
    webdataset = pytest.importorskip("webdataset")
    folder = write_shards(frame, tmp_path / "out", shard_hours=HOURS)
    urls = sorted(map(str, folder.glob("*.tar")))
    items, clips = list(webdataset.WebDataset(urls, shardshuffle=False)), ShardedClips(folder)
    assert len(urls) >= 4 and len(items) == 40
    for n, item in enumerate(items):
        assert json.loads(item["json"])["ID"] == clips.id(n)
        assert json.loads(item["json"])["wrd"] == "NA"
        assert np.array_equal(soundfile.read(io.BytesIO(item["flac"]))[0], clips.read(n))


def test_large_manifests_are_streamed_and_bad_clips_counted(frame, tmp_path, monkeypatch):
    monkeypatch.setattr(shard_writer, "_STREAMED_BYTES", 0)
    monkeypatch.setattr(shard_writer, "_CHUNK_ROWS", 7)
    frame.loc[3, "wav"] = str(tmp_path / "gone.wav")
    write_manifest(frame[:20], tmp_path / "a.csv")
    frame[20:].assign(wav="long.wav").to_csv(tmp_path / "b.csv", index=False)
    ledger = Ledger()
    folder = write_shards(sorted(tmp_path.glob("*.csv")), tmp_path / "out", ledger=ledger)
    clips = ShardedClips(folder)
    assert sorted(map(clips.id, range(len(clips)))) == sorted(frame["ID"].drop(3))
    assert len(set(clips.speakers)) == 4
    assert ledger.summary()["rows"].tolist() == [40, 1, 39]


def test_interrupted_and_shared_writing_equal_an_unbroken_run(frame, tmp_path, monkeypatch):
    def write(name):
        return write_shards(frame, tmp_path / name, shard_hours=HOURS)

    expected, read, calls = contents(write("whole")), shard_writer.read_clip, []

    def failing(row):
        calls.append(row)
        if len(calls) == 25:
            raise KeyboardInterrupt
        return read(row)

    monkeypatch.setattr(shard_writer, "read_clip", failing)
    with pytest.raises(KeyboardInterrupt):
        write("broken")
    with pytest.raises(UserError, match="not a finished"):
        ShardedClips(tmp_path / "broken")
    assert contents(write("broken")) == expected
    assert len(calls) <= 40 + 10
    with ThreadPoolExecutor(3) as pool:
        assert all(contents(folder) == expected for folder in pool.map(write, ["shared"] * 3))


def test_mistakes_are_named(frame, tmp_path):
    folder = write_shards(frame, tmp_path / "out")
    with pytest.raises(UserError, match="other manifests"):
        write_shards(frame[1:], folder)
    with pytest.raises(UserError, match="holds other files"):
        write_shards(frame, tmp_path)
    with pytest.raises(UserError, match="most clips"):
        write_shards(frame.assign(wav=str(tmp_path / "unmounted.wav")), tmp_path / "none")
    with pytest.raises(UserError, match="Correct its duration"):
        ManifestClips(frame.assign(duration=2.0)).read(0)
    (folder / "shard-000000.tar").write_bytes(b"cut")
    with pytest.raises(UserError, match="damaged"):
        ShardedClips(folder).read(5)


class Lengths:
    def __init__(self, seconds, run_length=1):
        self.lengths, self.run_length = (seconds * 16000).astype(np.int32), run_length

    def __len__(self):
        return len(self.lengths)


def epoch(stream, size):
    batches = []
    while size > 0:
        batches.append(next(stream))
        size -= len(batches[-1])
    return batches


@pytest.mark.parametrize("seed", range(12))
def test_batches_fit_cover_each_epoch_and_start_anywhere(seed):
    rng = np.random.default_rng(seed)
    size = [1, 7, 300, 3000][seed % 4]
    clips = Lengths(rng.lognormal(1.5, rng.uniform(0, 1), size), [1, 16, 1024][seed % 3])
    options = {"batch_seconds": rng.uniform(15, 200), "max_clip_seconds": 15, "seed": seed}
    stream = clip_batches(clips, **options)
    epochs = [epoch(stream, size) for _ in range(3)]
    for batches in epochs:
        assert sorted(np.concatenate(batches)) == list(range(size))
        for batch in batches:
            assert np.minimum(clips.lengths[batch] / 16000, 15).sum() <= options["batch_seconds"]
    unbroken = [batch.tolist() for batches in epochs for batch in batches]
    for start in (len(epochs[0]), *rng.integers(len(unbroken), size=3)):
        resumed = islice(clip_batches(clips, **options, start_batch=start), len(unbroken) - start)
        assert [batch.tolist() for batch in resumed] == unbroken[start:]


def test_batches_are_full_even_local_and_new_each_epoch():
    clips = Lengths(
        np.random.default_rng(0).uniform(1, 30, 100_000), run_length=ShardedClips.run_length
    )
    options = {"batch_seconds": 300, "max_clip_seconds": 30, "seed": 0}
    stream = clip_batches(clips, **options)
    first, second = epoch(stream, len(clips)), epoch(stream, len(clips))
    assert clips.lengths.sum() / 16000 / len(first) > 0.93 * 300
    padded = sum(int(clips.lengths[batch].max()) * len(batch) for batch in first)
    assert clips.lengths.sum() / padded > 0.95
    shards = [len(set(np.concatenate(first[n : n + 50]) // 1024)) for n in range(0, 5000, 50)]
    assert np.median(shards) <= 20  # of 98, which a plain shuffle would all touch
    assert len(set(map(frozenset, first)) & set(map(frozenset, second))) < len(first) / 100
    assert len(next(clip_batches(clips, **options, start_batch=10**12)))
    with pytest.raises(UserError, match="does not fit"):
        clip_batches(clips, **options | {"batch_seconds": 20})

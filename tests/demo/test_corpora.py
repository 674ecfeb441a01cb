"""The demo corpora, read by the readers of the real ones."""

import gzip
import json
from itertools import combinations

import pandas as pd
import pytest
import soundfile

from data_prep.corpora import sounds
from data_prep.corpora.cgn import read_cgn, read_cgn_alignments
from data_prep.corpora.elan import read_elan
from data_prep.corpora.folder import read_lists
from data_prep.corpora.librispeech import read_libri_light, read_librispeech
from data_prep.corpora.mls import read_mls
from data_prep.corpora.stm import read_stm_corpus
from data_prep.demo import broadcast, cgn, common_voice, dutch, librispeech, mls, nbest
from data_prep.segment.annotations import read_rttm, read_transcript
from speechbrain_ext.data.audio import read_audio, read_clip
from speechbrain_ext.errors import UserError
from speechbrain_ext.text.normalize import get_normalizer

SCALE = 0.1
CGN_PHONES = "p b t d k g f v s z S Z x G h N m n J l r w j I E A O Y i y e 2 a o u @ E+ Y+ A+ # []"


def assert_disjoint(frames, columns=("spk_id", "wrd")):
    for first, second in combinations(frames, 2):
        assert len(first) and len(second)
        for column in columns:
            assert not set(first[column]) & set(second[column])


@pytest.fixture(scope="module")
def release():
    (folder,) = common_voice.build(SCALE, "nl").glob("cv-corpus-*/nl")
    tables = {
        path.stem: pd.read_csv(path, sep="\t", quoting=3, keep_default_na=False)
        for path in folder.glob("*.tsv")
    }
    return folder, tables


def test_common_voice_splits_and_labels(release):
    folder, tables = release
    splits = [tables[name] for name in ("train", "dev", "test")]
    assert_disjoint(splits, ("client_id", "sentence"))
    assert sorted(tables["validated"].path) == sorted(pd.concat(splits).path)
    listed = pd.concat([tables[name] for name in ("validated", "invalidated", "other")]).path
    assert sorted(listed) == sorted(path.name for path in (folder / "clips").iterdir())
    for table in (tables["train"], tables["test"]):
        assert set(table.gender) == {"female", "male", ""}
        assert table.age.nunique() == 10 and table.accents.nunique() == 3
    assert (tables["validated"].eval("up_votes > down_votes")).all()
    assert (tables["invalidated"].eval("up_votes < down_votes")).all()


def test_invalidated_clips_are_noisier(release):
    folder, tables = release

    def floors(name):
        return [read_audio(folder / "clips" / clip)[:800].std() for clip in tables[name].path[:10]]

    assert min(floors("invalidated")) > 2 * max(floors("train"))


def test_a_locale_without_a_demo_is_refused():
    with pytest.raises(UserError, match="fr and nl, not 'cy'.*--data_folder"):
        common_voice.build(SCALE, "cy")


def test_librispeech_and_libri_light():
    root = librispeech.build(SCALE)
    subsets = read_librispeech(root)
    assert len(subsets) == 5
    assert_disjoint(subsets.values())
    for frame in subsets.values():
        assert set(frame.gender) == {"female", "male"}
        assert (frame.groupby("spk_id").book.nunique() == 2).all()
    small, medium, large = (read_libri_light(root, size) for size in ("10min", "1h", "10h"))
    assert set(small.ID) < set(medium.ID) < set(large.ID)
    assert_disjoint([large, subsets["dev-clean"], subsets["test-other"]])


def test_sound_corpora():
    root = librispeech.build(SCALE)
    assert len(sounds.read_noise(root / "musan")) == 4
    assert len(sounds.read_responses(root / "RIRS_NOISES")) == 5
    tracks = sounds.read_music(root / "fma_small")
    assert len(tracks) == len(list(root.glob("fma_small/*/*.mp3"))) - 1 == 2
    stems = sum(read_audio(path) for path in root.glob("separated/htdemucs/000002/*.wav"))
    assert (read_audio(tracks[0]) - stems).std() < 0.3 * stems.std()


def test_cgn():
    root = cgn.build(SCALE)
    chunks = read_cgn(root)
    assert set(chunks.component) >= set("acfijklo") and set(chunks.region) == {"nl", "vl"}
    assert set(chunks.gender) == {"female", "male"} and chunks.wrd.is_unique
    words = read_cgn_alignments(root, chunks, "words")
    assert [" ".join(word.text for word in words[name]) for name in chunks.ID] == list(chunks.wrd)
    phones = read_cgn_alignments(root, chunks, "phones")
    assert {phone.text for said in phones.values() for phone in said} <= set(CGN_PHONES.split())
    call = soundfile.info(chunks[chunks.component == "c"].wav.iat[0])
    assert (call.samplerate, call.channels, call.subtype) == (8000, 2, "ALAW")
    raw = b"".join(gzip.decompress(path.read_bytes()) for path in root.rglob("*.ort.gz"))
    assert all(mark in raw for mark in (b"ggg", b"xxx", b"*a", b"caf\xe9"))


def test_mls():
    root = mls.build(SCALE, ["french"])
    splits = read_mls(root, "french")
    assert_disjoint(splits.values())
    assert len(splits) == 3 and not splits["train"].wrd.str.contains("[A-Z.€$’]").any()


def test_nbest_puts_each_caller_on_their_channel():
    conditions = read_stm_corpus(nbest.build(SCALE))
    assert len(conditions) == 4
    assert_disjoint(conditions.values())
    for row in conditions["nbest-eval-2008-cts-vl"].to_dict("records"):
        other = row | {"channel": 1 - int(row["channel"])}
        assert read_clip(row).std() > 20 * read_clip(other).std()


def test_broadcast_stand_ins_agree():
    root = broadcast.build("nl", SCALE)
    metadata = pd.read_csv(root / "metadata.csv")
    assert metadata.duplicated(["title", "summary", "date"]).sum() == 1
    assert (metadata.genre == "sports").sum() == 1
    endings = set()
    for file, seconds in zip(metadata.file, metadata.duration, strict=True):
        assert soundfile.info(root / "archive" / file).duration == pytest.approx(seconds, abs=0.01)
        name = file.removesuffix(".flac")
        paths = [root / "whisper" / f"{name}.json", *root.glob(f"whisperx_*/{name}.json")]
        assert len(paths) == 4 and all("stand_in" in json.loads(p.read_bytes()) for p in paths)
        whisper, *stages = (read_transcript(path).segments for path in paths)
        assert whisper[0].text == "Muziek"
        speech = [segment for segment in whisper if segment.text != "Muziek"]
        endings |= {segment.text.endswith(".") for segment in speech}
        assert len({" ".join(s.text for s in segments) for segments in (speech, *stages)}) == 1
        turns = read_rttm(root / "rttm" / f"{name}.rttm")[name]
        for segment in read_transcript(root / "whisperx_diar" / f"{name}.json").segments:
            (turn,) = (t for t in turns if t.start < (segment.start + segment.end) / 2 < t.end)
            assert turn.speaker == segment.speaker
    assert endings == {True, False}


def test_sami_transcripts():
    folder = broadcast.build("sme", SCALE) / "transcribed"
    train, dev = (read_lists(folder / f"{split}.txt") for split in ("train", "dev"))
    assert_disjoint([train, dev, read_elan(folder / "test")], ["wrd"])
    typed = " ".join(train.wrd)
    assert set(typed) & set("ðń\u0301\u030c")
    assert set(get_normalizer("sme")(typed)) <= set(" aábcčdđefghijklmnŋoprsštŧuvzž")


def test_no_dutch_corpus_trains_on_the_test_sentences_of_another(release):
    root = dutch.build(SCALE)
    books, tables = read_mls(root, "dutch"), release[1]

    def sentences(*columns):
        return set(pd.concat(columns).map(get_normalizer("nl")))

    train = sentences(books["train"].wrd, tables["train"].sentence, read_cgn(root).wrd)
    news = [frame.wrd for frame in read_stm_corpus(root / "nbest").values()]
    assert not train & sentences(books["test"].wrd, tables["test"].sentence, *news)
    assert (root / "archive").is_dir() and any(root.glob("cv-corpus-*/nl/train.tsv"))

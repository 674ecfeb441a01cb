import statistics
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from data_prep import commands
from data_prep.corpora import librispeech, sounds
from data_prep.corpora.folder import read_transcribed, read_unlabelled
from data_prep.corpora.mls import read_mls
from data_prep.corpora.stm import read_stm_corpus
from speechbrain_ext.cli.dispatch import dispatch
from speechbrain_ext.data.audio import read_clip
from speechbrain_ext.data.ledger import Ledger
from speechbrain_ext.data.manifest import read_manifest
from speechbrain_ext.errors import UserError


def reasons(ledger):
    return dict(ledger.dropped()[["id", "reason"]].to_numpy())


@pytest.fixture
def libri(put, tmp_path):
    root = "in/LibriSpeech"
    put(f"{root}/SPEAKERS.TXT", ";ID |SEX| SUBSET\n60 | M | train-clean-100 | 20.18 | |CBW|Simon\n")
    put(f"{root}/CHAPTERS.TXT", "; note\n7 | 60 | 9.5 | train-clean-100 | 51 | 1184 | A | B\n")
    chapter = f"{root}/train-clean-100/60/7"
    put(f"{chapter}/60-7.trans.txt", "".join(f"60-7-000{n} IT'S {n}\r\n" for n in range(5)))
    for n, seconds in ((0, 0.3), (1, 0.1), (2, 0.2), (3, b""), (5, 0.1)):
        put(f"{chapter}/60-7-000{n}.flac", seconds)
    put(f"{chapter}/._60-7-0000.flac", b"resource fork")
    return tmp_path / "in"


def test_librispeech_accounts_for_every_file_and_line(libri):
    ledger = Ledger()
    frame = librispeech.read_librispeech(libri, ledger=ledger)["train-clean-100"]
    first = frame.drop(columns="wav").iloc[0].tolist()
    assert first == ["60-7-0000", 0.3, "60", "IT'S 0", "male", "7", "1184"]
    assert reasons(ledger) == {
        "60-7-0003": "empty audio file",
        "60-7-0004": "missing audio file",
        "60-7-0005": "no transcript",
    }
    assert ledger.summary()["rows"].iloc[-1] == len(frame) == 3
    with pytest.raises(UserError, match="no 'dev-clean'. Download"):
        librispeech.read_librispeech(libri, ["dev-clean"])


def test_a_command_writes_manifests_without_torch_and_never_into_the_corpus(libri, tmp_path):
    script = "import runpy, sys; runpy.run_module('data_prep', run_name='__main__'); "
    script += "assert 'torch' not in sys.modules"
    arguments = ["librispeech", str(libri), "--validation", "--out"]
    subprocess.run([sys.executable, "-c", script, *arguments, tmp_path / "out"], check=True)
    assert read_manifest(tmp_path / "out/valid.csv")["ID"].tolist() == ["60-7-0002"]
    assert len(pd.read_csv(tmp_path / "out/dropped.csv")) == 3
    with pytest.raises(SystemExit):
        dispatch("data_prep", commands, [*arguments, str(libri / "out")])
    assert not (libri / "out").exists()


def test_real_librispeech_layout(samples):
    sets = librispeech.read_librispeech(samples / "an4_librispeech")
    assert [len(frame) for frame in sets.values()] == [888, 60, 130]
    whole = sets["train-clean-100"]
    assert whole["gender"].value_counts().to_dict() == {"male": 641, "female": 247}
    train, valid = librispeech.hold_out_median(whole)
    medians = whole.groupby("chapter")["duration"].agg(statistics.median_low)
    assert valid.set_index("chapter")["duration"].to_dict() == medians.to_dict()
    assert sorted([*train["ID"], *valid["ID"]]) == whole["ID"].tolist()
    labels = librispeech.read_phone_labels(samples / "an4_librispeech")
    assert len(labels) == 1077
    for row in sets["test-clean"].itertuples():
        assert abs(len(labels[row.ID]) - row.duration * 100) <= 2
    test = librispeech.read_phone_splits(samples / "an4_librispeech")["test"]
    assert set(test) == set(sets["test-clean"]["ID"])


def test_libri_light_sets_nest(put, tmp_path):
    for speaker, part in enumerate([*(f"1h/{n}" for n in range(6)), "9h"]):
        chapter = f"librispeech_finetuning/{part}/clean/{speaker}/1/{speaker}-1"
        put(f"{chapter}-0000.flac", 0.1)
        put(f"{chapter}.trans.txt", f"{speaker}-1-0000 A\n{speaker}-1-0001 NOT TAKEN\n")
    ledger = Ledger()
    sets = [librispeech.read_libri_light(tmp_path, s, 2, ledger) for s in ("10min", "1h", "10h")]
    assert ["".join(frame["spk_id"]) for frame in sets] == ["2", "012345", "0123456"]
    assert not reasons(ledger)


def test_mls_is_in_order_of_time_and_asks_which_language(put, tmp_path):
    for root in ("mls_dutch_opus", "mls_french"):
        put(f"{root}/metainfo.txt", " SPEAKER | GENDER | PARTITION\n 12 | F | train\n")
        put(f"{root}/train/transcripts.txt", "".join(f"12_3_{n}\t'n zo-{n}\n" for n in range(3)))
        put(f"{root}/train/segments.txt", "12_3_0\tu/b.mp3\t0\t9\n12_3_1 u/a.mp3 100 109\n")
        put(f"{root}/train/limited_supervision/1hr/0/handles.txt", "12_3_1\n")
        for n in range(2):
            put(f"{root}/train/audio/12/3/12_3_{n}.opus", 0.5, format="OGG", subtype="OPUS")
    ledger = Ledger()
    sets = read_mls(tmp_path, "nl", ["train", "train-1h"], ledger)
    assert sets["train"][["wrd", "gender", "chapter", "duration"]].to_numpy().tolist() == [
        ["'n zo-1", "female", "a", 0.5],
        ["'n zo-0", "female", "b", 0.5],
    ]
    assert sets["train-1h"]["ID"].tolist() == ["12_3_1"]
    assert reasons(ledger) == {"12_3_2": "missing audio file"}
    with pytest.raises(UserError, match="Name one"):
        read_mls(tmp_path)
    with pytest.raises(UserError, match="mls_german"):
        read_mls(tmp_path / "mls_french", "de")


def test_kaldi_segments_and_commands(put, tmp_path):
    put("audio/a b.wav", 2, rate=8000)
    put("data/train/wav.scp", f"a audio/a b.wav\nb touch {tmp_path}/ran |\n")
    put("data/train/segments", "a1 a 0.5 1\na2 a 1 -1\na3 a 1 9\nb1 b 0 1\n")
    put("data/train/text", "a1 one\na2 two\na3 three\nb1 four\n")
    put("data/train/utt2spk", "a1 s\na2 s\n")
    ledger = Ledger()
    frame = read_transcribed(tmp_path / "data/train", ledger)
    assert frame[["start", "stop", "spk_id"]].to_numpy().tolist() == [
        [4000, 8000, "s"],
        [8000, 16000, "s"],
    ]
    assert "command" in reasons(ledger)["b1"] and "past the audio" in reasons(ledger)["a3"]
    assert not (tmp_path / "ran").exists()


def test_plain_folder_keeps_equal_names_apart(put, tmp_path):
    for name in ("a/x.wav", "a/x.flac", "b/x.WAV"):
        put(name, 0.1)
    put("b/bad.mp3", b"not audio at all")
    (tmp_path / "b/loop").symlink_to(tmp_path)
    ledger = Ledger()
    assert read_unlabelled(tmp_path, ledger)["ID"].nunique() == 3
    assert reasons(ledger) == {"b-bad": "corrupt audio"}
    with pytest.raises(UserError, match="no transcripts"):
        read_transcribed(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_lists(put, tmp_path, encoding):
    put("wavs/a.1.flac", 0.1)
    put("LICENSE.txt", "Terms | conditions")
    file = put("list.txt", 'a.1.wav | Čá "$5\r\n\r\ngone.wav|x\r\n'.encode(encoding))
    for path in (file, tmp_path):
        ledger = Ledger()
        assert read_transcribed(path, ledger)["wrd"].tolist() == ['Čá "$5']
        assert reasons(ledger) == {"gone": "missing audio file"}


def test_elan_takes_speech_and_not_its_translation(put, eaf, tmp_path):
    put("north/audio/r.wav", 3, rate=44100, channels=2)
    put("south/audio/r.wav", 0.1)
    said = [(0, 1000, "bu- buorre [laughs] (x) ¤fix beaivi"), (1000, 2000, "[..]"), (None, 5, "a")]
    tiers = [("a", "speech", "F1", said), ("b", "english", "F1", [(0, 1000, "good day")])]
    header = '<MEDIA_DESCRIPTOR MEDIA_URL="file:///C:/x/r.wav" TIME_ORIGIN="1000"/>'
    put("north/Annotations/take.eaf", eaf(tiers, header))
    ledger = Ledger()
    (row,) = read_transcribed(tmp_path, ledger).to_dict("records")
    assert (row["wrd"], row["spk_id"], row["start"]) == ("bu- buorre beaivi", "F1", 44100)
    assert len(read_clip(row)) == 16000
    assert sorted(reasons(ledger).values()) == ["annotation without times", "no words"]
    put("north/Annotations/take.eaf", eaf(tiers, header).replace('"speech"', '"default-lt"'))
    with pytest.raises(UserError, match="which tiers"):
        read_transcribed(tmp_path)
    assert read_transcribed(tmp_path, tiers=["b"])["wrd"].tolist() == ["good day"]


def test_stm_markup_and_channels(put, tmp_path):
    put("audio/call.wav", 2, rate=8000, channels=2)
    put("audio/news.wav", 2, channels=2)
    put(
        "ref/eval.stm",
        "call A x 0 1 <o,f0,female> ja*d ggg (uh) { 'n / een } { @ / de } kat\ncall B y 0 1 nee\n"
        "news 1 z 0 1 dag\nnews 1 z 1 1.5 IGNORE_TIME_SEGMENT_IN_SCORING\nnews 1 z 1.5 2 xxx\n",
    )
    ledger = Ledger()
    frame = read_stm_corpus(tmp_path, ledger)["eval"]
    assert frame[["wrd", "channel", "gender"]].fillna({"channel": -1}).to_numpy().tolist() == [
        ["ja uh 'n kat", 0, "female"],
        ["nee", 1, ""],
        ["dag", -1, ""],
    ]
    assert len(reasons(ledger)) == 2


def test_real_stm_agrees_with_its_lines(samples):
    lines = (samples / "conversation/sample.stm").read_text().splitlines()
    frame = read_stm_corpus(samples / "conversation")["sample"]
    assert frame["wrd"].tolist() == [" ".join(line.split()[5:]) for line in lines]


def test_collections_of_sounds_are_told_apart(put, tmp_path):
    real = "RIRS_NOISES/real_rirs_isotropic_noises"
    for name in (
        "musan/noise/free-sound/noise-free-sound-0000.wav",
        "musan/music/fma/music-fma-0000.wav",
        "musan/speech/librivox/speech-librivox-0000.wav",
        "fma_small/000/000002.mp3",
        "fma_small/099/099134.mp3",
        f"{real}/air_type1_air_phone_x.wav",
        f"{real}/RVB2014_type1_noise_x.wav",
        "RIRS_NOISES/simulated_rirs/smallroom/Room001/Room001-00001.wav",
    ):
        put(name, b"never decoded")
    put("fma_small/000/000003.mp3", b"")

    def names(files):
        return [Path(file).stem for file in files]

    ledger = Ledger()
    assert names(sounds.read_music(tmp_path, ledger)) == ["000002"]
    assert sorted(reasons(ledger).values()) == ["FMA erratum: no audio", "empty audio file"]
    assert names(sounds.read_music(tmp_path / "musan")) == ["music-fma-0000"]
    assert names(sounds.read_noise(tmp_path)) == ["noise-free-sound-0000"]
    assert names(sounds.read_noise(tmp_path / real)) == ["RVB2014_type1_noise_x"]
    assert names(sounds.read_responses(tmp_path)) == ["air_type1_air_phone_x", "Room001-00001"]
    with pytest.raises(UserError, match="no usable noise"):
        sounds.read_noise(tmp_path / "musan/speech")


def test_demucs_stems(put, tmp_path):
    layouts = {"a": "vocals no_vocals", "b": "vocals drums bass other", "c": "vocals drums"}
    for track, stems in layouts.items():
        for stem in stems.split():
            put(f"separated/htdemucs/{track}/{stem}.wav", b"never decoded")
    ledger = Ledger()
    parts = sounds.read_stems(tmp_path, "instrumental", ledger)
    assert [[Path(f).stem for f in p] for p in parts] == [["no_vocals"], ["bass", "drums", "other"]]
    assert list(reasons(ledger).values()) == ["missing stem"]
    assert [Path(file).stem for (file,) in sounds.read_stems(tmp_path, "vocal")] == ["vocals"] * 3


def test_lists_keep_the_spoken_form_and_refuse_a_third_column(put):
    put("a.wav", 0.1)
    frame = read_transcribed(put("list.csv", '"a.wav"|"lea {heahput|heahpat} ""ja"""|\n|lost'))
    assert frame["wrd"].tolist() == ['lea heahput "ja"']
    with pytest.raises(UserError, match="line 1"):
        read_transcribed(put("list.csv", "a.wav|speaker|text"))


def test_every_line_of_the_real_sami_lists_is_read(samples):
    lines = sum(len(f.read_bytes().splitlines()) for f in samples.glob("sami_text/trans*"))
    with pytest.raises(UserError, match=f"{lines:,} missing audio file"):
        read_transcribed(samples / "sami_text")


def test_a_test_set_is_not_merged_with_its_neighbours(put, eaf, tmp_path):
    put("train.txt", "a.wav|one")
    put("sme_test.txt", "b.wav|two")
    with pytest.raises(UserError, match="sme_test.txt among other lists"):
        read_transcribed(tmp_path)
    put("test/a.eaf", eaf([]))
    with pytest.raises(UserError, match="both ELAN files and"):
        read_transcribed(tmp_path)

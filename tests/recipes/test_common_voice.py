import json
import shutil
import stat

import jiwer
import pandas as pd
import pytest
import torch
from filelock import FileLock
from helpers import narrow_config
from hyperpyyaml import load_hyperpyyaml
from speechbrain.dataio.dataio import load_data_csv
from speechbrain.inference.ASR import EncoderASR
from transformers import AutoFeatureExtractor, AutoModel, Wav2Vec2ForPreTraining

from data_prep.demo import common_voice
from speechbrain_ext.brains.loading import pad
from speechbrain_ext.cli.main import main as sbext
from speechbrain_ext.data.audio import read_audio
from speechbrain_ext.data.manifest import read_manifest, write_manifest
from speechbrain_ext.data.tables import read_table
from speechbrain_ext.models.export import Recogniser

YAML = "hparams/female_only.yaml"
SMALL = ("--demo_scale", 0.1, "--number_of_epochs", 8, "--batch_seconds", 8)


@pytest.fixture(scope="module")
def run(run_recipe, tmp_path_factory):
    return run_recipe("CommonVoice", YAML, tmp_path_factory.mktemp("run") / "é $HOME <x>", *SMALL)


def refused(capsys, call, *arguments):
    with pytest.raises(SystemExit) as stop:
        call(*arguments)
    assert stop.value.code == 2
    return capsys.readouterr().err


def test_a_finished_run_has_what_users_rely_on(run):
    utterances = read_table(run / "utterances.csv")
    test = read_manifest(run / "manifests" / "test.csv")
    assert list(utterances["id"]) == list(test["ID"])
    metrics = json.loads((run / "metrics.json").read_text())
    texts = list(utterances["reference"]), list(utterances["hypothesis"])
    assert metrics["wer"] == pytest.approx(100 * jiwer.wer(*texts))
    assert metrics["cer"] == pytest.approx(100 * jiwer.cer(*texts))
    assert metrics["cer"] < 70
    groups = read_table(run / "wer_by_group.csv")
    assert {"all", "gender", "age_band", "accent_group"} <= set(groups["attribute"])
    assert set(read_manifest(run / "manifests" / "train.csv")["gender"]) == {"female"}
    assert len(load_data_csv(run / "manifests" / "test.csv")) == len(test)
    assert "DEMO: synthetic speech" in (run / "report.html").read_text()
    assert len((run / "train_log.txt").read_text().splitlines()) == 8
    assert json.loads((run / "run.json").read_text())["format_version"] == 1
    stored = load_hyperpyyaml((run / "hyperparams.yaml").read_text())
    assert stored["finetune_stage"].batching.epochs == 8
    assert stored["output_folder"] == str(run)


def test_the_model_gives_the_same_text_everywhere(run, tmp_path, capsys):
    model = shutil.copytree(run / "model", tmp_path / "moved")
    paths = list(read_manifest(run / "manifests" / "test.csv")["wav"][:16])
    expected = list(read_table(run / "utterances.csv")["hypothesis"][:16])
    waves = [read_audio(path) for path in paths]
    lengths = torch.tensor([len(wave) for wave in waves])
    asr = EncoderASR.from_hparams(source=str(model))
    batched = asr.transcribe_batch(pad(waves), lengths / lengths.max())[0]
    assert [" ".join(text.split()) for text in batched] == expected
    capsys.readouterr()
    sbext(["transcribe", str(model), *paths])
    assert [line.split("\t")[1] for line in capsys.readouterr().out.splitlines()] == expected

    inputs = AutoFeatureExtractor.from_pretrained(model)(
        waves[0], sampling_rate=16000, return_tensors="pt"
    )
    theirs = AutoModel.from_pretrained(model)(**inputs).last_hidden_state
    ours = Recogniser.load(run).model.encoder(pad(waves[:1]))
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=0)


def test_batch_size_leaves_the_results_alone(run, run_recipe, tmp_path):
    copy = shutil.copytree(run, tmp_path / "copy")
    (copy / "utterances.csv").unlink()
    run_recipe("CommonVoice", YAML, copy, *SMALL, "--stage", "score", "--eval_batch_size", 1)
    assert (copy / "utterances.csv").read_bytes() == (run / "utterances.csv").read_bytes()


def test_other_settings_and_a_live_folder_are_refused(run, run_recipe, capsys):
    arguments = ("CommonVoice", YAML, run, *SMALL)
    message = refused(capsys, run_recipe, *arguments, "--lr_head", 0.5)
    assert "lr_head (0.005 there, 0.5 now)" in message
    with FileLock(run / ".lock"):
        assert "Another run is using" in refused(capsys, run_recipe, *arguments)
    before = (run / "metrics.json").stat().st_mtime_ns
    run_recipe(*arguments)
    assert (run / "metrics.json").stat().st_mtime_ns == before


def test_a_folder_with_other_work_is_not_overwritten(run_recipe, tmp_path, capsys):
    (tmp_path / "model").mkdir()
    assert "overwrite its model" in refused(capsys, run_recipe, "CommonVoice", YAML, tmp_path)


def test_the_paper_path_from_a_checkpoint_and_a_read_only_corpus(run_recipe, tmp_path, capsys):
    corpus = shutil.copytree(common_voice.build(0.1), tmp_path / "mes données $1")
    files = sorted(corpus.rglob("*"))
    for path in files:
        path.chmod(path.stat().st_mode & ~stat.S_IWUSR)
    source = Wav2Vec2ForPreTraining(narrow_config("large"))
    source.save_pretrained(tmp_path / "source")
    options = ["--data_folder", corpus, "--encoder_source", tmp_path / "source"]
    arguments = ("CommonVoice", YAML, tmp_path / "run", *options)
    assert "50,000" in refused(capsys, run_recipe, *arguments)
    assert "never written to" in refused(
        capsys, run_recipe, "CommonVoice", YAML, corpus / "out", *options
    )

    sizes = ["--subset_size", 24, "--number_of_epochs", 2, "--head_only_updates", 0]
    run_recipe(*arguments, *sizes, "--dry_run")
    assert not (tmp_path / "run" / "manifests").exists()
    run = run_recipe(*arguments, *sizes)
    assert sorted(corpus.rglob("*")) == files
    model = Recogniser.load(run).model
    assert [layer[0].out_features for layer in model.head.hidden] == [1024] * 3
    before, after = source.wav2vec2.state_dict(), model.encoder.model.state_dict()
    changed = {name.split(".")[0] for name in before if not torch.equal(before[name], after[name])}
    assert changed == {"feature_projection", "encoder"}


def test_own_manifests_with_awkward_text(run, run_recipe, tmp_path):
    for split in ("train", "dev", "test"):
        clips = read_manifest(run / "manifests" / f"{split}.csv").head(12).assign(site='$5, "{a}"')
        clips.loc[0, "wrd"] = {"train": "a" * 200, "dev": "oui", "test": "ÿ 5 $"}[split]
        write_manifest(clips, tmp_path / "data" / f"{split}.csv")
    options = ["--data_folder", tmp_path / "data", "--preset", "tiny", "--number_of_epochs", 1]
    out = run_recipe("CommonVoice", "hparams/reference.yaml", tmp_path / "run", *options)
    first = read_table(out / "utterances.csv").iloc[0]
    assert (first["reference"], first["site"]) == ("ÿ cinq dollars", '$5, "{a}"')
    assert "ÿ" not in Recogniser.load(out).tokenizer.symbols
    assert len(read_manifest(out / "manifests" / "train.csv")) == 11


def test_clips_that_ctc_cannot_spell_are_listed(run, run_recipe, tmp_path):
    for split in ("train", "dev", "test"):
        clips = read_manifest(run / "manifests" / f"{split}.csv").head(6)
        clips.loc[0, "wrd"] = "a" * int(40 * clips.loc[0, "duration"])  # Repeats need blanks.
        write_manifest(clips, tmp_path / "data" / f"{split}.csv")
    options = ["--data_folder", tmp_path / "data", "--preset", "tiny", "--number_of_epochs", 1]
    out = run_recipe("CommonVoice", "hparams/reference.yaml", tmp_path / "run", *options)
    assert len(read_table(out / "manifests" / "too_short.csv")) == 1
    assert "1 training clips were too short" in (out / "report.html").read_text()
    assert len(read_table(out / "utterances.csv")) == 6


def test_real_french_clips(run_recipe, samples, tmp_path):
    options = ["--data_folder", samples / "commonvoice_samples" / "fr_6.1", "--preset", "tiny"]
    options += ["--number_of_epochs", 1]
    run = run_recipe("CommonVoice", "hparams/reference.yaml", tmp_path, *options)
    kept = sum(len(pd.read_csv(run / "manifests" / f"{s}.csv")) for s in ("train", "dev", "test"))
    assert kept + len(pd.read_csv(run / "manifests" / "dropped.csv")) == 100
    assert len(read_table(run / "utterances.csv")) > 0


def test_a_copied_recipe_runs_from_anywhere(run_recipe, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sbext(["new", "CommonVoice", "my_study"])
    (tmp_path / "my_study" / "hparams" / "mine.yaml").write_text(
        "base: male_only.yaml\nsubset_size: 20\ndemo_scale: 0.1\n"
    )
    run = run_recipe("my_study", "hparams/mine.yaml", "out", "--stage", "prepare")
    train = read_manifest(run / "manifests" / "train.csv")
    assert list(train["gender"]) == ["male"] * 20
    assert not (run / "save").exists()

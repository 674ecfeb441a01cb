import pandas as pd

from data_prep import commands
from speechbrain_ext.cli.dispatch import dispatch


def audit(folder, out):
    dispatch("data_prep", commands, ["audit", str(folder), "--out", str(out)])
    return {path.stem: pd.read_csv(path) for path in out.glob("*.csv")}


def test_the_audit_of_a_corpus_small_enough_to_count(download, tmp_path):
    train = [download.row("a", 3.6, gender="male") for _ in range(6)]
    train += [download.row("b", 3.6, gender="female", accents="<script>x", sentence="Oui !")]
    train += [download.row("c", 3.6)]
    download.write("train", train)
    download.write("test", [download.row("b", 0, sentence="oui")])
    download.write("other", [])
    tables = audit(download.folder, tmp_path / "out")
    assert tables["splits"].iloc[0].tolist() == ["train", 3, 8, 0.008, 0, 0]
    male = tables["demographics"].query("split == 'train' and group == 'male'").iloc[0]
    assert (male["percent"], male["percent_of_labelled"]) == (75, 85.71)
    top = tables["concentration"].iloc[0]
    assert (top["top_1_percent"], top["effective_speakers"]) == (75, round(64 / 38, 2))
    assert tables["overlap"].to_numpy().tolist() == [["train", "test", 1, 1, 0]]
    assert tables["audio_faults"]["reason"].tolist() == ["missing audio file"]
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Speakers in both train and test: 1." in page and "&lt;script&gt;x" in page


def test_every_real_sample_is_audited_with_all_its_rows(samples, tmp_path):
    for folder in (samples / "commonvoice_samples").iterdir():
        for row in audit(folder, tmp_path / folder.name)["splits"].itertuples():
            assert (
                row.utterances == len((folder / f"{row.split}.tsv").read_bytes().splitlines()) - 1
            )

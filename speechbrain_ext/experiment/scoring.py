"""The scoring stage: from ``model/`` and the test manifest to the result tables and the report."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import jiwer
import pandas as pd
import soundfile

from speechbrain_ext.brains.ctc import CTCBrain
from speechbrain_ext.brains.distributed import on_main
from speechbrain_ext.data.audio import SAMPLE_RATE, read_clip
from speechbrain_ext.data.manifest import attribute_columns
from speechbrain_ext.data.tables import read_table
from speechbrain_ext.decoding.greedy import Decoder, greedy
from speechbrain_ext.experiment.corpus import Corpus
from speechbrain_ext.experiment.fine_tuning import TOO_SHORT, transcribed
from speechbrain_ext.experiment.run import Run
from speechbrain_ext.models.export import Recogniser
from speechbrain_ext.reports.results import write_results
from speechbrain_ext.reports.sections import Curves, Section, Table

_CLIPS_TO_HEAR = 12


def transcribe(run: Run, manifest: pd.DataFrame, decoder: Decoder = greedy) -> list[str]:
    """The exported model's hypothesis for each clip, with the work shared between processes."""
    recogniser = Recogniser.load(run.folder)
    brain = CTCBrain(
        recogniser.model,
        recogniser.tokenizer,
        optimisers={},
        folder=run.folder,
        seed=run.seed,
        compute=run.compute,
    )
    brain.decoder = decoder
    return brain.predict(transcribed(manifest))


def utterance_rows(manifest: pd.DataFrame, hypotheses: Sequence[str]) -> pd.DataFrame:
    """``id, speaker``, the attributes, ``reference, hypothesis``."""
    columns = ["ID", "spk_id", *attribute_columns(manifest), "wrd"]
    names = {"ID": "id", "spk_id": "speaker", "wrd": "reference"}
    return manifest[columns].rename(columns=names).assign(hypothesis=list(hypotheses))


def score(run: Run, corpus: Corpus, also_split_apostrophes: bool = False) -> None:
    """Decode the test set greedily and publish the results.

    ``also_split_apostrophes`` adds the WER with "l'eau" as two words, as SpeechBrain counts French.
    """
    if run.dry_run:
        return
    test, metrics = corpus.splits["test"], {}
    heard = transcribe(run, test)
    if also_split_apostrophes:
        references, hypotheses = (
            [text.replace("'", " ") for text in texts] for texts in (test["wrd"], heard)
        )
        metrics["wer_apostrophes_split"] = 100 * jiwer.wer(references, hypotheses)
    publish(run, corpus, utterance_rows(test, heard), metrics=metrics)


def publish(
    run: Run,
    corpus: Corpus,
    rows: pd.DataFrame,
    sections: Sequence[Section] = (),
    metrics: Mapping[str, float] | None = None,
    audio: pd.DataFrame | None = None,
) -> None:
    """Write the tables and the report, with the run's curves, data and some audio.

    ``audio`` is the manifest of ``rows``, where that is not the test split.
    """

    def write() -> None:
        notices = list(run.notices)
        if (run.folder / TOO_SHORT).is_file():
            count = len(read_table(run.folder / TOO_SHORT))
            notices.append(f"{count} training clips were too short for their text ({TOO_SHORT}).")
        tables = {"splits": corpus.sizes(), **corpus.tables}
        write_results(
            rows,
            run.folder,
            title=run.title,
            notices=notices,
            sections=[
                *sections,
                *curves(run.folder / "pretraining", "Pre-training"),
                *curves(run.folder, "Training"),
                *(Table(name.replace("_", " ").capitalize(), t) for name, t in tables.items()),
            ],
            metrics=metrics,
            audio=_audio_to_hear(corpus.splits["test"] if audio is None else audio, run.seed),
        )

    on_main(write)


def curves(folder: Path, title: str) -> list[Section]:
    """Plots of the ``history.csv`` that a Brain left in a folder."""
    if not (folder / "history.csv").is_file():
        return []
    history = read_table(folder / "history.csv").apply(pd.to_numeric, errors="coerce")
    plots = {
        "loss": ["train_loss", "valid_loss"],
        "dev error rates (%)": ["valid_wer", "valid_cer"],
        "dev change errors (%)": ["valid_p_fp", "valid_p_fn"],
        "accuracy (%)": ["train_accuracy", "valid_accuracy", "valid_chance"],
        "codebook perplexity": ["train_perplexity", "valid_perplexity"],
    }
    present = {name: [c for c in columns if c in history] for name, columns in plots.items()}
    return [Curves(f"{title}: {n}", history, "updates", ys) for n, ys in present.items() if ys]


def _audio_to_hear(manifest: pd.DataFrame, seed: int) -> dict[str, bytes]:
    chosen = manifest.sample(frac=1, random_state=seed % 2**32).drop_duplicates("spk_id")
    encoded = {}
    for row in chosen[chosen["duration"] <= 30].head(_CLIPS_TO_HEAR).to_dict("records"):
        buffer = io.BytesIO()
        soundfile.write(buffer, read_clip(row), SAMPLE_RATE, format="MP3")
        encoded[row["ID"]] = buffer.getvalue()
    return encoded

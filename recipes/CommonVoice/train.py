"""Fine-tune wav2vec 2.0 on a controlled Common Voice subset, and score it by demographic group.

python train.py hparams/female_only.yaml [--data_folder cv-corpus-12.0-2022-12-07]
"""

from data_prep import common_voice
from data_prep.demo import common_voice as demo_corpus
from speechbrain_ext.data.ledger import Ledger
from speechbrain_ext.experiment.corpus import Corpus
from speechbrain_ext.experiment.manifests import read_manifest_folder
from speechbrain_ext.experiment.run import Run, launch
from speechbrain_ext.experiment.scoring import score


def prepare(run: Run, ledger: Ledger) -> Corpus:
    """Draw the training set that the YAML describes; dev and test are the corpus's own."""
    hparams = run.hparams
    folder = hparams["data_folder"] or demo_corpus.build(hparams["demo_scale"])
    options = {
        "subset": hparams["subset"],
        "size": hparams["subset_size"],
        "seed": run.seed,
        "ledger": ledger,
        "max_duration": hparams["max_duration"],
        "native_accents": hparams["native_accents"],
        "convert_audio": not run.dry_run,
    }
    if manifests := read_manifest_folder(folder):
        data = common_voice.prepare_splits(manifests, locale=hparams["locale"] or "fr", **options)
    else:
        data = common_voice.prepare(folder, locale=hparams["locale"], **options)
    return Corpus(
        {"train": data.train, "dev": data.dev, "test": data.test},
        [f"Transcripts are normalised for the locale '{data.locale}'.", *data.notices],
        {"training_set": data.composition},
    )


def recipe(run: Run) -> None:
    """Prepare, fine-tune, score."""
    corpus = run.prepare(prepare)
    if run.wants("finetune"):
        run.hparams["finetune_stage"].train(run, corpus)
    if run.wants("score"):
        score(run, corpus, also_split_apostrophes=True)


if __name__ == "__main__":
    launch(__file__, recipe, stages=["finetune", "score"])

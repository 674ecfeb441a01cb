"""The stages of the speaker-change study, for wav2vec 2.0 and for Whisper."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import pandas as pd
import torch

from speechbrain_ext.brains.changes import ChangeBrain
from speechbrain_ext.brains.distributed import on_main
from speechbrain_ext.brains.optimisation import Optimisation
from speechbrain_ext.brains.plan import Batching
from speechbrain_ext.brains.whisper import WhisperBrain
from speechbrain_ext.data.audio import SAMPLE_RATE
from speechbrain_ext.data.joined import load_segments
from speechbrain_ext.data.tables import write_table
from speechbrain_ext.errors import UserError
from speechbrain_ext.experiment.corpus import Corpus
from speechbrain_ext.experiment.fine_tuning import FineTuning, describe_parameters, transcribed
from speechbrain_ext.experiment.run import Run
from speechbrain_ext.experiment.scoring import publish
from speechbrain_ext.models.export import Recogniser
from speechbrain_ext.models.whisper.model import Whisper
from speechbrain_ext.reports.changes import score_changes
from speechbrain_ext.text.tags import Tagging

logger = logging.getLogger(__name__)


def _common(run: Run) -> dict[str, Any]:
    return {"folder": run.folder, "seed": run.seed, "compute": run.compute}


@dataclass(frozen=True)
class WhisperFineTuning:
    """Whisper fine-tuning, as a YAML describes it. ``model`` is a factory.

    During the first ``decoder_only_updates`` the encoder is frozen.
    """

    model: Callable[..., Whisper]
    batching: Batching
    optimisers: Mapping[str, Optimisation]
    decoder_only_updates: int = 0

    def train(self, run: Run, corpus: Corpus, tagging: Tagging) -> None:
        """Train on ``train``, choose the epoch by WER on ``dev``, and write ``model/``."""
        if not run.dry_run and on_main((run.folder / "model").is_dir):
            return
        if tagging.target == "speaker":
            raise UserError("Speaker labels need wav2vec 2.0. Give Whisper another --target.")
        train = corpus.splits["train"]
        torch.manual_seed(run.seed)
        longest = max(clips["duration"].max() for clips in corpus.splits.values())
        model = self.model(tagging=tagging, texts=list(train["wrd"]), seconds=longest)
        for name, clips in corpus.splits.items():
            model.check_fit(clips, name)
        examples = transcribed(train)
        plan = self.batching.plan(examples.clips.lengths, run.seed)
        logger.info(
            "Fine-tuning Whisper, %s, on %s clips: %s updates in %d epochs.",
            describe_parameters(model),
            f"{len(train):,}",
            f"{plan.updates:,}",
            len(plan.epoch_ends),
        )
        if run.dry_run:
            return
        brain = WhisperBrain(
            model, self.decoder_only_updates, optimisers=self.optimisers, **_common(run)
        )
        brain.train(plan, examples, transcribed(corpus.splits["dev"]))
        on_main(lambda: model.save(run.folder / "model"))


def train(run: Run, corpus: Corpus, stage: FineTuning | WhisperFineTuning) -> None:
    """Fine-tune either kind of model on the tagged text."""
    tagging = Tagging(**corpus.details["tagging"])
    if isinstance(stage, WhisperFineTuning):
        stage.train(run, corpus, tagging)
    else:
        brain = partial(ChangeBrain, tagging=tagging)
        details = {"tagging": asdict(tagging)}
        stage.train(run, corpus, tags=tagging.tags, details=details, make_brain=brain)


def score(run: Run, corpus: Corpus) -> None:
    """Decode every scored set with the exported model, and publish the results."""
    if run.dry_run:
        return
    tagging, test = Tagging(**corpus.details["tagging"]), corpus.splits["test"]
    options = {"optimisers": {}, **_common(run)}
    brain: WhisperBrain | ChangeBrain
    if whisper := Whisper.load(run.folder):
        brain = WhisperBrain(whisper, **options)
    else:
        recogniser = Recogniser.load(run.folder)
        brain = ChangeBrain(recogniser.model, recogniser.tokenizer, tagging=tagging, **options)
    transcripts = brain.predict(transcribed(test))

    def write() -> Any:
        results = score_changes(test, transcripts, tagging.target)
        for name, table in results.tables.items():
            write_table(table, run.folder / f"{name}.csv")
        logger.info("\n%s", results.summary)
        return results

    if results := on_main(write):
        run.notices[:0] = results.warnings
        publish(run, corpus, results.rows, results.sections, results.metrics, _spans(test))


def _spans(clips: pd.DataFrame) -> pd.DataFrame:
    """The scored segments as a manifest, so that the report can play some."""
    return pd.DataFrame(
        {
            "ID": f"{clip.test_set}/{segment.id}",
            "duration": segment.end - segment.start,
            "wav": clip.wav,
            "spk_id": segment.speaker,
            "start": int(segment.start * SAMPLE_RATE),
            "stop": int(segment.end * SAMPLE_RATE),
        }
        for clip in clips.itertuples()
        for segment in load_segments(clip.segments)
    )

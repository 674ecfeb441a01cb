"""The fine-tuning stage: from prepared manifests to ``model/``."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from speechbrain_ext.brains.base import Augmentation
from speechbrain_ext.brains.ctc import CTCBrain
from speechbrain_ext.brains.distributed import on_main
from speechbrain_ext.brains.loading import Examples
from speechbrain_ext.brains.optimisation import Optimisation
from speechbrain_ext.brains.plan import Batching
from speechbrain_ext.data.clips import ManifestClips
from speechbrain_ext.data.tables import write_table
from speechbrain_ext.decoding.greedy import Decoder, greedy
from speechbrain_ext.errors import UserError
from speechbrain_ext.experiment.corpus import Corpus
from speechbrain_ext.experiment.run import Run
from speechbrain_ext.models.ctc import CTCModel, Head, frames_needed
from speechbrain_ext.models.encoder import Encoder
from speechbrain_ext.models.export import Recogniser
from speechbrain_ext.text.tokenizer import Tokenizer

logger = logging.getLogger(__name__)

#: Lists the training clips that have fewer frames than their transcript needs.
TOO_SHORT = Path("manifests", "too_short.csv")


def transcribed(manifest: pd.DataFrame) -> Examples:
    """A manifest's clips, labelled with their transcripts."""
    return Examples(ManifestClips(manifest), list(manifest["wrd"]))


def describe_parameters(model: torch.nn.Module) -> str:
    """How many parameters a model has, and how many of them are trained."""
    total = sum(parameter.numel() for parameter in model.parameters())
    trained = sum(parameter.numel() for parameter in model.parameters() if parameter.requires_grad)
    return f"{total:,} parameters ({trained:,} trained)"


@dataclass(frozen=True)
class FineTuning:
    """CTC fine-tuning, as a recipe's YAML describes it.

    ``encoder`` and ``head`` are factories, so that loading the YAML allocates no weights.
    ``alphabet`` holds characters that get a token whether or not the training text has them.
    """

    encoder: Callable[..., Encoder]
    head: Callable[[int, int], Head]
    batching: Batching
    optimisers: Mapping[str, Optimisation]
    augment: Augmentation | None = None
    head_only_updates: int = 0
    loss_per: str = "token"
    alphabet: str = ""

    def train(
        self,
        run: Run,
        corpus: Corpus,
        source: Path | None = None,
        tags: Sequence[str] = (),
        decoder: Callable[[Tokenizer], Decoder] = lambda _: greedy,
        details: Mapping[str, Any] | None = None,
        make_brain: Callable[..., CTCBrain] = CTCBrain,
    ) -> None:
        """Train on ``train``, choose the epoch by WER on ``dev``, and write ``model/``.

        Args:
            source: An encoder that replaces the YAML's, such as an earlier stage's.
            tags: Words that are single tokens.
            decoder: Makes the decoder that validation uses.
            details: JSON values to store with the model.
            make_brain: A subclass that validates in its own way.
        """
        if not run.dry_run and on_main((run.folder / "model").is_dir):
            return
        train = corpus.splits["train"]
        tokenizer = Tokenizer.from_texts([*train["wrd"], self.alphabet], tags)
        torch.manual_seed(run.seed)
        encoder = self.encoder() if source is None else self.encoder(source=source)
        model = CTCModel(encoder, self.head(encoder.output_size, len(tokenizer)))
        examples = transcribed(_spellable(run, train, encoder, tokenizer))
        plan = self.batching.plan(examples.clips.lengths, run.seed)
        logger.info(
            "Fine-tuning %s with %d tokens on %s clips: %s updates in %d epochs.",
            describe_parameters(model),
            len(tokenizer),
            f"{len(examples.clips):,}",
            f"{plan.updates:,}",
            len(plan.epoch_ends),
        )
        if self.head_only_updates >= plan.updates:
            logger.warning("The encoder is frozen throughout: head_only_updates is not smaller.")
        if run.dry_run:
            return
        brain = make_brain(
            model,
            tokenizer,
            self.head_only_updates,
            self.loss_per,
            optimisers=self.optimisers,
            folder=run.folder,
            seed=run.seed,
            compute=run.compute,
            augment=self.augment,
        )
        brain.decoder = decoder(tokenizer)
        brain.train(plan, examples, transcribed(corpus.splits["dev"]))
        recogniser = Recogniser(model, tokenizer, dict(details or {}))
        on_main(lambda: recogniser.save(run.folder / "model"))


def _spellable(
    run: Run, train: pd.DataFrame, encoder: Encoder, tokenizer: Tokenizer
) -> pd.DataFrame:
    """Leave out and list the clips on which CTC's loss would be infinite."""
    frames = np.array([encoder.frame_count(int(n)) for n in ManifestClips(train).lengths])
    needed = np.array([frames_needed(tokenizer.encode(text)) for text in train["wrd"]])
    fits = frames >= np.maximum(needed, 2)  # Batch norm needs two.
    if not fits.any():
        raise UserError("Every training clip is too short for its transcript. Check the manifest.")
    if not fits.all():
        short = train[["ID", "duration", "wrd"]].assign(frames=frames, frames_needed=needed)[~fits]
        logger.warning("%d clips are too short for their transcripts: %s", len(short), TOO_SHORT)
        if not run.dry_run:
            on_main(lambda: write_table(short, run.folder / TOO_SHORT))
    return train[fits]

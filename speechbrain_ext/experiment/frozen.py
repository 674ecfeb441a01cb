"""A run's finished encoder, and the features that it gives for each set."""

import copy
import dataclasses
import logging
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from pathlib import Path

import pandas as pd
import torch

from speechbrain_ext.augment.corruptions import Mix
from speechbrain_ext.augment.environment import Chain, Reverberate, environment
from speechbrain_ext.brains.distributed import on_main
from speechbrain_ext.data.audio import SAMPLE_RATE
from speechbrain_ext.data.clips import ManifestClips
from speechbrain_ext.errors import UserError
from speechbrain_ext.experiment.corpus import Corpus
from speechbrain_ext.experiment.fine_tuning import FineTuning
from speechbrain_ext.experiment.run import Run
from speechbrain_ext.hybrid.features import Features, extract, layer_sizes
from speechbrain_ext.models.encoder import Encoder

logger = logging.getLogger(__name__)

_FINE_TUNING = "finetuning"
_AUGMENTATION_SNR = (0, 20)


def fine_tune(
    stage: FineTuning, run: Run, corpus: Corpus, source: Path | None, augment: bool
) -> None:
    """CTC fine-tuning on the split ``finetune``, in a folder of its own.

    With ``augment``, a quarter of the clips each are clean, in a room, noisy, and both.
    """
    if augment:
        sounds = corpus.details["sounds"]["train"]
        steps = [Reverberate(sounds["rir"], 0.5), Mix(sounds["noise"], 0.5, *_AUGMENTATION_SNR)]
        stage = dataclasses.replace(stage, augment=Chain(steps))
    inner = copy.copy(run)
    inner.folder = run.folder / _FINE_TUNING
    splits = {"train": corpus.splits["finetune"], "dev": corpus.splits["dev"]}
    stage.train(inner, Corpus(splits), source)


class Frozen:
    """Features of one ``layer`` (``None``: the last), computed when first asked for.

    The encoder is the fine-tuned one, else the pre-trained one, else the factory's own.
    """

    def __init__(
        self, run: Run, corpus: Corpus, factory: Callable[..., Encoder], layer: int | None
    ) -> None:
        self.run, self.corpus, self._factory, self._layer = run, corpus, factory, layer

    @cached_property
    def encoder(self) -> Encoder:
        """In evaluation mode. One that was never trained has the weights that the seed gives."""
        stages = {"finetune": f"{_FINE_TUNING}/model", "pretrain": "pretrained"}
        stage = next((name for name in stages if name in self.corpus.splits), None)
        torch.manual_seed(self.run.seed)
        if stage is None:
            return self._factory().eval()
        if not (source := self.run.folder / stages[stage]).is_dir():
            raise UserError(f"{self.run.folder} has no encoder yet. Run --stage {stage}.")
        return self._factory(source=source).eval()

    @cached_property
    def layers(self) -> range:
        """The numbers of the encoder's layers. 0 is the input of its context network."""
        return range(len(layer_sizes(self.encoder)))

    @property
    def layer(self) -> int:
        """The number of the layer that is judged."""
        return self.layers[-1] if self._layer is None else self._layer

    def check(self) -> None:
        """Say what will be judged, so that a wrong checkpoint or layer fails before training."""
        encoder = self._factory()
        sizes = layer_sizes(encoder)
        layer = len(sizes) - 1 if self._layer is None else self._layer
        if type(layer) is not int or layer >= len(sizes):
            raise UserError(f"There is no layer {layer}. Choose from 0 to {len(sizes) - 1}.")
        seconds = sum(self.corpus.splits[s]["duration"].sum() for s in ("train", "dev", "test"))
        logger.info(
            "Features: layer %d of %s, %d wide, %.2f GB on disk.",
            layer,
            type(encoder).__name__,
            sizes[layer],
            seconds * SAMPLE_RATE / encoder.frame_stride * sizes[layer] * 2 / 1e9,
        )

    def of(self, split: str, condition: str | None = None) -> Features:
        """A split's features, as it is or under a condition of noise and rooms."""
        name = f"{split}-{condition}" if condition else split
        folder = self.run.folder / "features"
        return self.compute(self.corpus.splits[split], folder, name, [self.layer], condition)[0]

    def compute(
        self,
        manifest: pd.DataFrame,
        folder: Path,
        name: str,
        layers: Sequence[int],
        condition: str | None = None,
    ) -> list[Features]:
        """Some layers' features of any clips, in one pass."""
        clips = ManifestClips(manifest)
        files = {layer: folder / f"{name}-layer{layer}.npy" for layer in layers}
        sounds = self.corpus.details["sounds"]["test"]
        corrupt = environment(condition, sounds["noise"], sounds["rir"]) if condition else None
        encoder = self.encoder

        def write() -> None:
            if missing := {layer: path for layer, path in files.items() if not path.is_file()}:
                extract(encoder, clips, missing, self.run.compute, corrupt)

        on_main(write)
        return [Features(path, encoder, clips) for path in files.values()]

    def export(self) -> None:
        """Write ``kaldi/<split>/feats.ark`` and ``feats.scp``."""
        for split in ("train", "dev", "test") if not self.run.dry_run else ():
            stem = self.run.folder / "kaldi" / split / "feats"
            on_main(partial(self.of(split).write_kaldi, stem))

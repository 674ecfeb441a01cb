"""The ``model/`` folder of a run, which SpeechBrain, transformers and this package all load."""

import json
import pickle
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from speechbrain_ext.data.files import StrPath, atomic_path, read_text, write_json
from speechbrain_ext.errors import UserError
from speechbrain_ext.models.ctc import CTCModel, Head
from speechbrain_ext.models.wav2vec2.encoder import Wav2Vec2Encoder
from speechbrain_ext.text.tokenizer import Tokenizer

_FORMAT_VERSION = 1
_DESCRIPTION = "recogniser.json"
_ENCODER_ASR = """\
# For speechbrain.inference.ASR.EncoderASR.from_hparams(source=<this folder>).
encoder: !new:speechbrain_ext.models.ctc.CTCModel
    encoder: !new:speechbrain_ext.models.wav2vec2.encoder.Wav2Vec2Encoder
        settings: {settings}
        normalise_audio: {normalise_audio}
    head: !new:speechbrain_ext.models.ctc.Head {head}
tokenizer: !new:sentencepiece.SentencePieceProcessor
decoding_function: !new:functools.partial
    - !name:speechbrain_ext.decoding.greedy.greedy_batch
modules:
    encoder: !ref <encoder>
pretrainer: !new:speechbrain.utils.parameter_transfer.Pretrainer
    loadables:
        model: !ref <encoder>
        tokenizer: !ref <tokenizer>
"""


@dataclass(frozen=True)
class Recogniser:
    """A trained CTC model with its tokens. ``details`` holds what a recipe adds, as JSON."""

    model: CTCModel
    tokenizer: Tokenizer
    details: dict[str, Any] = field(default_factory=dict)

    def save(self, folder: StrPath) -> None:
        """Write the folder atomically."""
        encoder = self.model.encoder
        assert isinstance(encoder, Wav2Vec2Encoder)
        head = {
            "input_size": encoder.output_size,
            "tokens": len(self.tokenizer),
            **self.model.head.settings,
        }
        config, default = encoder.model.config.to_dict(), type(encoder.model.config)().to_dict()
        own = {"architectures", "dtype", "_name_or_path", "id2label", "label2id"}
        settings = {k: config[k] for k in sorted(default.keys() - own) if config[k] != default[k]}
        with atomic_path(folder) as staging:
            encoder.save_pretrained(staging)
            weights = {name: value.cpu() for name, value in self.model.state_dict().items()}
            torch.save(weights, staging / "model.ckpt")
            (staging / "tokenizer.ckpt").write_bytes(self.tokenizer.serialised)
            (staging / "hyperparams.yaml").write_text(
                _ENCODER_ASR.format(
                    settings=json.dumps(settings),
                    normalise_audio=json.dumps(encoder.normalise_audio),
                    head=json.dumps(head),
                ),
                encoding="utf-8",
            )
            description = {"format_version": _FORMAT_VERSION, "head": head, "details": self.details}
            write_json(staging / _DESCRIPTION, description)

    @classmethod
    def load(cls, source: StrPath) -> "Recogniser":
        """Load a run or its ``model/`` folder for inference. No YAML is read, so no code runs."""
        folders = [Path(source), Path(source) / "model"]
        folder = next((f for f in folders if (f / _DESCRIPTION).is_file()), None)
        if folder is None:
            raise UserError(f"{source} is neither a finished CTC run nor its model/ folder.")
        try:
            description = json.loads(read_text(folder / _DESCRIPTION))
            if description["format_version"] > _FORMAT_VERSION:
                raise UserError(f"{folder} is from a later release. Upgrade speechbrain-ext.")
            model = CTCModel(Wav2Vec2Encoder(folder), Head(**description["head"]))
            model.load_state_dict(torch.load(folder / "model.ckpt", weights_only=True, mmap=True))
            tokenizer = Tokenizer((folder / "tokenizer.ckpt").read_bytes())
        except (KeyError, RuntimeError, ValueError, pickle.UnpicklingError) as error:
            cause = str(error).partition("\n")[0]
            raise UserError(f"{folder} is damaged ({cause}). Copy or export it again.") from None
        return cls(model.eval(), tokenizer, description["details"])

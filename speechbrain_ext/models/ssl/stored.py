"""How the encoders of this package are built, saved and loaded."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

from safetensors import SafetensorError
from safetensors.torch import load_file, save_file
from torch import Tensor, nn

from speechbrain_ext.data.files import StrPath, read_text, write_json
from speechbrain_ext.errors import UserError
from speechbrain_ext.models.encoder import Encoder
from speechbrain_ext.models.objective import Objective
from speechbrain_ext.models.ssl.published import read_published

logger = logging.getLogger(__name__)

_CONFIG, _WEIGHTS, _HEAD = "config.json", "model.safetensors", "head.safetensors"


def find_source(source: StrPath) -> Path:
    """A published checkpoint's file, or the folder with the encoder that a run pre-trained."""
    path = Path(source).expanduser()
    if path.is_file():
        return path
    for folder in (path, path / "pretrained"):
        if (folder / _CONFIG).is_file():
            return folder
    cause = "holds no pre-trained encoder" if path.is_dir() else "does not exist"
    raise UserError(
        f"{source} {cause}. Pass --encoder_source with a run's folder, or with a published "
        "checkpoint's file (the Flemish recipe's README says where to get them)."
    )


def save_weights(module: nn.Module, path: Path) -> None:
    """Write a module's state as safetensors."""
    save_file({k: v.detach().cpu().contiguous() for k, v in module.state_dict().items()}, path)


def _fill(module: nn.Module, weights: Mapping[str, Tensor], source: Path) -> None:
    try:
        module.load_state_dict(weights)
    except RuntimeError as error:
        cause = " ".join(str(error).split())[:300]
        raise UserError(f"{source}: the weights do not fit this method. {cause}") from None


def _read_folder(folder: Path, method: str) -> tuple[dict[str, Any], dict[str, Tensor]]:
    try:
        config = json.loads(read_text(folder / _CONFIG))
        if (found := config.pop("model_type", None)) != method:
            raise UserError(f"{folder} holds a '{found}' model, not {method}. Use that YAML.")
        return config, load_file(folder / _WEIGHTS)
    except (ValueError, SafetensorError, FileNotFoundError) as error:
        raise UserError(f"{folder} is damaged ({error}). Copy it again.") from None


class StoredEncoder(Encoder):
    """An encoder that the keyword arguments of its constructor describe in full."""

    method: ClassVar[str]
    architectures: ClassVar[Mapping[str, Mapping[str, Any]]]
    config: dict[str, Any]

    @classmethod
    def build(cls, source: StrPath | None = None, architecture: str = "base") -> Self:
        """Load ``source`` or, with none, start ``architecture`` from scratch."""
        weights = None
        if source is not None:
            path = find_source(source)
            config, weights = (read_published if path.is_file() else _read_folder)(path, cls.method)
        elif architecture in cls.architectures:
            config = dict(cls.architectures[architecture])
        else:
            raise UserError(f"{cls.method} has no architecture '{architecture}': base or tiny.")
        encoder = cls(**config)
        encoder.config = config
        if weights is not None:
            _fill(encoder, weights, path)
        return encoder


class StoredObjective(Objective):
    """An objective whose own layers are all in ``head``."""

    encoder: StoredEncoder
    head: nn.Module

    def restore_head(self, source: StrPath | None) -> None:
        """Load the head that was saved with the encoder, to continue pre-training."""
        if source is None:
            return
        if (path := find_source(source) / _HEAD).is_file():
            _fill(self.head, load_file(path), path)
        else:
            logger.warning("Only the encoder of %s is loaded: the head starts afresh.", source)

    def save_pretrained(self, folder: Path) -> None:
        write_json(folder / _CONFIG, {"model_type": self.encoder.method, **self.encoder.config})
        save_weights(self.encoder, folder / _WEIGHTS)
        save_weights(self.head, folder / _HEAD)

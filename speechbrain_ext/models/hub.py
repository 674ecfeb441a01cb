"""Finds and loads transformers checkpoints: in a folder, in a run, or on the Hugging Face hub."""

import re
from collections.abc import Set
from pathlib import Path
from typing import Any

import huggingface_hub
import torch
import transformers

from speechbrain_ext.data.files import StrPath
from speechbrain_ext.errors import UserError

_HUB_ID = re.compile(r"\w[\w.-]*(/\w[\w.-]*)?", re.ASCII)
_WEIGHTS = ("model*.safetensors", "pytorch_model*.bin")
_HUB_TIMEOUT_SECONDS = 10

transformers.logging.disable_progress_bar()


def find_checkpoint(source: StrPath) -> Path:
    """The local folder of a checkpoint, which is downloaded if ``source`` is a hub id.

    A run's folder stands for its pre-trained encoder, or else for its fine-tuned one.
    """
    path = Path(source).expanduser()
    if not path.exists() and _HUB_ID.fullmatch(str(source)):
        return _download(str(source))
    for folder in (path, path / "pretrained", path / "model"):
        if (folder / "config.json").is_file():
            return folder
    cause = "has no config.json" if path.is_dir() else "is not a folder"
    raise UserError(
        f"{source} {cause}. Give a Hugging Face id, a folder saved by transformers, or the folder "
        "of a finished run."
    )


def _download(name: str) -> Path:
    # The cached copy comes first: a resumed run keeps its revision, and needs no network.
    cached = huggingface_hub.try_to_load_from_cache(name, "config.json")
    if isinstance(cached, str) and any(any(Path(cached).parent.glob(w)) for w in _WEIGHTS):
        return Path(cached).parent
    try:
        info = huggingface_hub.model_info(name, timeout=_HUB_TIMEOUT_SECONDS)
        has_safetensors = any(Path(file.rfilename).match(_WEIGHTS[0]) for file in info.siblings)
        patterns = ["*.json", "*.txt", _WEIGHTS[0] if has_safetensors else _WEIGHTS[1]]
        return Path(huggingface_hub.snapshot_download(name, allow_patterns=patterns))
    except Exception as error:  # The hub's client raises those of several HTTP libraries.
        raise UserError(
            f"'{name}' is not a folder here, and could not be fetched from the Hugging Face hub "
            f"({type(error).__name__}). On a machine that reaches the hub, run `hf download {name} "
            "--local-dir FOLDER`, then pass --encoder_source FOLDER. To train a small model with "
            "no checkpoint, pass --preset tiny."
        ) from None


def load_whole(
    model_class: Any, folder: Path, optional: Set[str] = frozenset(), **options: Any
) -> tuple[Any, set[str]]:
    """Load a model, and name the ``optional`` weights that it lacks. Any other gap is an error."""
    verbosity = transformers.logging.get_verbosity()
    transformers.logging.set_verbosity_error()
    try:
        model, report = model_class.from_pretrained(
            folder,
            output_loading_info=True,
            ignore_mismatched_sizes=True,
            dtype=torch.float32,
            **options,
        )
    except Exception as error:  # Each weight format has its own exceptions.
        cause = str(error).strip().partition("\n")[0]
        raise UserError(f"{folder}: the weights cannot be read: {cause}") from None
    finally:
        transformers.logging.set_verbosity(verbosity)
    missing = set(report["missing_keys"])
    wrong = sorted((missing - optional) | {entry[0] for entry in report["mismatched_keys"]})
    if wrong:
        hint = ""
        if any(name.startswith("quantizer.") for name in wrong):
            hint = " Continued pre-training needs a pre-trained checkpoint, not a fine-tuned one."
        raise UserError(
            f"{folder}: {len(wrong)} weights are missing or have the wrong shape "
            f"({', '.join(wrong[:4])}), and would start from random values.{hint}"
        )
    return model, missing

"""Builds transformers' wav2vec 2.0 modules, from scratch or from a checkpoint that is whole."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import transformers
from transformers import Wav2Vec2Config, Wav2Vec2ForPreTraining, Wav2Vec2Model

from speechbrain_ext.data.files import StrPath, read_text
from speechbrain_ext.errors import UserError, suggest
from speechbrain_ext.models.hub import find_checkpoint, load_whole
from speechbrain_ext.models.wav2vec2 import filterbank, voice_filterbank

logger = logging.getLogger(__name__)

#: Departures from transformers' default configuration, which is BASE.
ARCHITECTURES: dict[str, dict[str, Any]] = {
    "base": {},
    "large": {
        "num_hidden_layers": 24,
        "hidden_size": 1024,
        "intermediate_size": 4096,
        "num_attention_heads": 16,
        "feat_extract_norm": "layer",
        "conv_bias": True,
        "do_stable_layer_norm": True,
        "codevector_dim": 768,
        "proj_codevector_dim": 768,
    },
    "tiny": {
        **filterbank.LAYOUT,
        "num_hidden_layers": 2,
        "hidden_size": 128,
        "intermediate_size": 256,
        "num_attention_heads": 2,
        "do_stable_layer_norm": True,
        "num_conv_pos_embeddings": 15,
        "num_conv_pos_embedding_groups": 4,
        "num_codevectors_per_group": 32,
        "codevector_dim": 64,
        "proj_codevector_dim": 64,
        "attention_dropout": 0.0,
        "activation_dropout": 0.0,
        "layerdrop": 0.0,
    },
}
ARCHITECTURES["tiny_deep"] = {**ARCHITECTURES["tiny"], "num_hidden_layers": 4}
# A change of speaker shows only against the second or so on either side.
ARCHITECTURES["tiny_voices"] = {
    **ARCHITECTURES["tiny"],
    **voice_filterbank.LAYOUT,
    "num_conv_pos_embeddings": 47,
    "num_conv_pos_embedding_groups": 8,
}
_FRONT_ENDS = {
    "tiny": filterbank.initialise,
    "tiny_deep": filterbank.initialise,
    "tiny_voices": voice_filterbank.initialise,
}


def build(
    source: StrPath | None, architecture: str, settings: Mapping[str, Any], quantiser: bool
) -> tuple[Any, bool]:
    """A ``Wav2Vec2Model`` or ``Wav2Vec2ForPreTraining``, and whether it wants normalised audio."""
    known = Wav2Vec2Config().to_dict()
    for key in settings.keys() - known.keys():
        raise UserError(f"'{key}' is not a wav2vec 2.0 setting.{suggest(key, known)}")
    # transformers creates the mask vector only if this is above zero. We draw masks ourselves.
    settings = {**settings, "mask_time_prob": 0.05}
    model_class = Wav2Vec2ForPreTraining if quantiser else Wav2Vec2Model
    if source is not None:
        return _load(model_class, find_checkpoint(source), settings)
    if architecture not in ARCHITECTURES:
        raise UserError(f"architecture '{architecture}' is none of {', '.join(ARCHITECTURES)}.")
    model = model_class(Wav2Vec2Config(**{**ARCHITECTURES[architecture], **settings}))
    if architecture in _FRONT_ENDS:
        _FRONT_ENDS[architecture](model.base_model.feature_extractor)
    return model, architecture != "base"


def _load(model_class: Any, folder: Path, settings: Mapping[str, Any]) -> tuple[Any, bool]:
    stored = _read_json(folder / "config.json")
    if stored.get("model_type", "wav2vec2") != "wav2vec2":
        raise UserError(f"{folder} holds a '{stored['model_type']}' model, not wav2vec 2.0.")
    if stored.get("add_adapter") or stored.get("adapter_attn_dim"):
        raise UserError(f"{folder} has adapter layers, which this encoder does not run.")
    stored.pop("gradient_checkpointing", None)
    config = Wav2Vec2Config.from_dict({**stored, **settings})
    # A checkpoint that was saved with masking off has no mask vector; fine-tuning can learn one.
    optional = {"masked_spec_embed"} if model_class is Wav2Vec2Model else set()
    model, absent = load_whole(model_class, folder, optional, config=config)
    if absent:
        model.masked_spec_embed.data.uniform_()
    return model, _wants_normalised_audio(folder, config)


def _wants_normalised_audio(folder: Path, config: Any) -> bool:
    for name in ("preprocessor_config.json", "processor_config.json"):
        if (folder / name).is_file():
            stored = _read_json(folder / name)
            stored = stored.get("feature_extractor", stored)
            if stored.get("sampling_rate", 16000) != 16000:
                raise UserError(f"{folder / name}: the model is not for 16 kHz audio.")
            return bool(stored.get("do_normalize", True))
    normalised = config.feat_extract_norm == "layer"
    logger.warning(
        "%s has no preprocessor_config.json. As is usual for a %s-norm model, audio is %s.",
        folder,
        config.feat_extract_norm,
        "normalised" if normalised else "not normalised",
    )
    return normalised


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise UserError(f"{path}, line {error.lineno}: not JSON ({error.msg}).") from None


def save(model: Any, normalise_audio: bool, folder: Path) -> None:
    """Write a standard transformers folder."""
    model.save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor(
        do_normalize=normalise_audio,
        return_attention_mask=model.config.feat_extract_norm == "layer",
    ).save_pretrained(folder)

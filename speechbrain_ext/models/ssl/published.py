"""Reads the checkpoints of s3prl, CPC_audio and fairseq without running any code in them."""

import ast
import pickle
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from speechbrain_ext.errors import UserError

_Weights = dict[str, Tensor]
_Converted = tuple[dict[str, Any], _Weights]
_MOST_CLASSES = 40


class _Inert:
    """Stands in for any class or function that a checkpoint names, and only keeps attributes."""

    def __init__(self, *arguments: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, dict):
            vars(self).update(state)


def _load(path: Path) -> Any:
    # torch can list a file's classes only in its newer format, so they are found one at a time.
    names: list[str] = []
    while True:
        try:
            with torch.serialization.safe_globals([(_Inert, name) for name in names]):
                return torch.load(path, map_location="cpu", weights_only=True)
        except pickle.UnpicklingError as error:
            named = re.search(r"GLOBAL (\S+) was not an allowed global", str(error))
            if not named or len(names) == _MOST_CLASSES:
                raise UserError(
                    f"{path} is not a checkpoint that can be read without running code from it. "
                    "Download it again, or save its weights and settings as plain dictionaries."
                ) from None
            names.append(named[1])
        except (RuntimeError, EOFError, LookupError, ValueError):
            raise UserError(f"{path} is not a whole PyTorch file. Download it again.") from None


def _require(settings: Mapping[str, Any], **expected: Any) -> None:
    """Refuse a variant that would load, and then compute something else."""
    for name, value in expected.items():
        if settings.get(name, value) != value:
            raise NotImplementedError(f"{name} is {settings[name]!r}, not {value!r}")


def _renamed(weights: Mapping[str, Tensor], rules: Mapping[str, str], head: str) -> _Weights:
    """Weights under our names, less the head's. One that no rule knows fails when it is loaded."""
    result = {}
    for name, value in weights.items():
        if not name.startswith(head):
            for pattern, replacement in rules.items():
                name = re.sub(pattern, replacement, name)
            result[name] = value
    return result


def _apc(stored: Any) -> _Converted:
    audio, model = stored["config"]["data"]["audio"], stored["config"]["model"]["paras"]
    usual = {"frame_length": 25, "frame_shift": 10, "decode_wav": False, "cmvn": True, "dither": 0}
    _require(audio, feat_type="fbank", **usual)
    _require(audio, **dict.fromkeys(audio.keys() - {"feat_type", "feat_dim", *usual}))
    _require(model, residual=True, vq=None)
    config = {
        "bins": audio["feat_dim"],
        "width": model["hidden_size"],
        "depth": model["num_layers"],
        "dropout": model["dropout"],
    }
    return config, _renamed(stored["model"], {"^rnn_layers": "recurrent"}, "postnet.")


def _mockingjay_input(audio: Mapping[str, Any]) -> dict[str, Any]:
    if "kaldi" not in audio:
        _require(audio, sample_rate=16000, win_ms=25, hop_ms=10, n_freq=201)
        given = {"log": False, "cmvn": False, **audio["input"]}
        _require(given, feat_type="mel", log=True, cmvn=True)
        bins, deltas = audio.get("n_mels", 40), given.get("delta", 0)
        return {"bins": bins, "deltas": deltas, "level": audio["target_level"]}
    bank, delta = audio["kaldi"]["fbank"], audio.get("delta", {})
    usual = {"frame_length": 25, "frame_shift": 10, "use_log_fbank": True}
    _require(bank, **usual, **dict.fromkeys(bank.keys() - {"num_mel_bins", *usual}))
    _require(audio["kaldi"] | delta | audio["cmvn"], feat_type="fbank", win_length=5, use_cmvn=True)
    return {"bins": bank["num_mel_bins"], "deltas": delta.get("order", 2)}


def _mockingjay(stored: Any) -> _Converted:
    settings = stored["Config" if "transformer" in stored["Config"] else "Upstream_Config"]
    model = settings["transformer"]
    _require(model, hidden_act="gelu", pre_layer_norm=False)
    config = {
        "spectra": _mockingjay_input(settings["audio"]),
        "width": int(model["hidden_size"]),
        "depth": int(model["num_hidden_layers"]),
        "heads": int(model["num_attention_heads"]),
        "inner": int(model["intermediate_size"]),
        "dropout": float(model["hidden_dropout_prob"]),
        "epsilon": float(model["layer_norm_eps"]),
        "longest": int(settings["task"]["sequence_length"]),
    }
    rules = {
        "gamma$": "weight",
        "beta$": "bias",
        "^input_representations.spec_transform": "project",
        "^input_representations.LayerNorm": "norm",
        "^encoder.layer": "blocks",
        "attention.output.dense": "self_attn.out_proj",
        "attention.output.LayerNorm": "norm1",
        "intermediate.dense": "linear1",
        "output.dense": "linear2",
        "output.LayerNorm": "norm2",
    }
    weights = _renamed(stored["Transformer"], rules, "SpecHead.")
    for block in (f"blocks.{depth}" for depth in range(int(model["num_hidden_layers"]))):
        for kind in ("weight", "bias"):
            parts = [f"{block}.attention.self.{n}.{kind}" for n in ("query", "key", "value")]
            weights[f"{block}.self_attn.in_proj_{kind}"] = torch.cat(list(map(weights.pop, parts)))
    return config, weights


def _cpc(stored: Any) -> _Converted:
    settings = stored["config"]
    _require(settings, encoder_type="cpc", normMode="layerNorm", arMode="LSTM", cpc_mode=None)
    rules = {
        r"^gEncoder.conv(\d)": r"front.convolutions.\1",
        r"^gEncoder.batchNorm(\d)": r"front.norms.\1",
        "^gAR.baseNet": "recurrent",
    }
    weights = _renamed(stored["weights"], rules, "wPrediction.")
    width = len(weights["front.convolutions.0.bias"])
    config = {
        "convolutions": [(width, 10, 5), (width, 8, 4), *[(width, 4, 2)] * 3],
        "width": weights["recurrent.weight_hh_l0"].shape[1],
        "depth": sum(name.startswith("recurrent.weight_hh") for name in weights),
    }
    return config, {k: v.flatten() if ".norms." in k else v for k, v in weights.items()}


def _layers(text: str) -> list[Any]:
    """fairseq's ``[(512, 10, 5)] + [(512, 4, 2)] * 3``, which it passes to eval."""
    layers = []
    for term in text.split("+"):
        listed, _, times = term.partition("*")
        layers += ast.literal_eval(listed.strip()) * min(int(times or 1), 100)
    return layers


def _wav2vec(stored: Any) -> _Converted:
    if "model_cfg" in stored:  # As s3prl converts it.
        settings, weights = stored["model_cfg"], stored["model_weight"]
    else:
        settings = vars(stored["args"]) if stored.get("args") else stored["cfg"]["model"]
        weights = stored["model"]
    _require(settings, aggregator="cnn", activation="relu", agg_zero_pad=False, residual_scale=0.5)
    _require(settings, skip_connections_feat=False, skip_connections_agg=True, log_compression=True)
    context = _layers(settings["conv_aggregator_layers"])
    config = {
        "convolutions": _layers(settings["conv_feature_layers"]),
        "kernels": [kernel for _, kernel, _ in context],
    }
    rules = {
        r"^feature_extractor.conv_layers.(\d+).0": r"front.convolutions.\1",
        r"^feature_extractor.conv_layers.(\d+).2": r"front.norms.\1",
        r"^feature_aggregator.conv_layers.(\d+).1": r"context.\1",
        r"^feature_aggregator.conv_layers.(\d+).3": r"norms.\1",
    }
    return config, _renamed(weights, rules, "wav2vec_predictions.")


def read_published(path: Path, method: str) -> _Converted:
    """The encoder's constructor arguments, and its weights under our names."""
    convert = {"apc": _apc, "mockingjay": _mockingjay, "cpc": _cpc, "wav2vec": _wav2vec}[method]
    stored = _load(path)
    try:
        return convert(stored)
    except NotImplementedError as error:
        raise UserError(f"{path} is a variant of {method} that is not run here: {error}.") from None
    except (LookupError, TypeError, AttributeError, ValueError, SyntaxError) as error:
        raise UserError(
            f"{path} is not laid out as a published {method} checkpoint ({error!r}). Check that "
            "the YAML is the one for this file's method."
        ) from None

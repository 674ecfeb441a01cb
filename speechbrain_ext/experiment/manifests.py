"""A folder of ready manifests, which every recipe takes in place of its corpus."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from speechbrain_ext.data.audio_cache import cache_audio, measure_audio
from speechbrain_ext.data.files import StrPath
from speechbrain_ext.data.ledger import Ledger
from speechbrain_ext.data.manifest import attribute_columns, read_manifest
from speechbrain_ext.errors import UserError
from speechbrain_ext.text.normalize import get_normalizer

_SPLITS = ("train", "dev", "test")


def read_manifest_folder(folder: StrPath) -> dict[str, pd.DataFrame] | None:
    """``train.csv``, ``dev.csv`` and ``test.csv``, or ``None`` if the folder has none of them."""
    if not Path(folder).is_dir():
        raise UserError(f"--data_folder {folder}: no such folder.")
    paths = {name: Path(folder, f"{name}.csv") for name in _SPLITS}
    missing = [path.name for path in paths.values() if not path.is_file()]
    if len(missing) == len(paths):
        return None
    if missing:
        raise UserError(f"{folder} has manifests, but no {' or '.join(missing)}. Add it.")
    return {name: read_manifest(path) for name, path in paths.items()}


def make_ready(
    manifest: pd.DataFrame,
    split: str,
    ledger: Ledger,
    *,
    language: str,
    max_duration: float | None = None,
    convert_audio: bool = True,
) -> pd.DataFrame:
    """Normalise the text, convert the audio, and account under ``split`` for what is unusable."""
    ledger.read(split, len(manifest))
    manifest = manifest.assign(wrd=manifest["wrd"].map(get_normalizer(language)))
    wordless = manifest["wrd"] == ""
    ledger.drop(split, "no words in the transcript", manifest.loc[wordless, "ID"])
    manifest = (cache_audio if convert_audio else measure_audio)(manifest[~wordless], ledger, split)
    if max_duration is not None:
        long = manifest["duration"] > max_duration
        ledger.drop(split, f"longer than {max_duration:g} s", manifest.loc[long, "ID"])
        manifest = manifest[~long]
    return manifest.reset_index(drop=True)


def join_test_sets(sets: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One manifest in which the attribute ``test_set`` tells the sets apart."""
    joined = concatenate([clips.assign(test_set=name) for name, clips in sets.items()])
    if joined["ID"].duplicated().any():
        joined["ID"] = joined["test_set"] + "/" + joined["ID"]
    return joined


def concatenate(manifests: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Manifests end to end. An attribute that one of them lacks is unlabelled there."""
    joined = pd.concat(manifests, ignore_index=True)
    return joined.fillna(dict.fromkeys(attribute_columns(joined), ""))


def take_minutes(manifest: pd.DataFrame, minutes: float, seed: int) -> pd.DataFrame:
    """A random subset of at most this much audio. With one seed, smaller sets lie in larger."""
    held = manifest["duration"].sum() / 60
    if minutes > held:
        raise UserError(f"{minutes:g} minutes were asked for, and the set has only {held:.1f}.")
    shuffled = manifest.iloc[np.random.default_rng(seed).permutation(len(manifest))]
    return shuffled[shuffled["duration"].cumsum() <= 60 * minutes].sort_index()

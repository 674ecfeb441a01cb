"""A user's transcribed speech as ``train``, ``dev`` and ``test``, whichever of them were given."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from data_prep.corpora.common import existing
from data_prep.corpora.folder import read_transcribed
from speechbrain_ext.data.ledger import Ledger
from speechbrain_ext.errors import UserError
from speechbrain_ext.experiment.corpus import Corpus
from speechbrain_ext.experiment.manifests import make_ready

_NAMES = {"train": ("train",), "dev": ("dev", "valid", "validation"), "test": ("test", "eval")}
_SUFFIXES = ("", ".csv", ".tsv", ".txt", ".list", ".eaf")


def read_splits(settings: Mapping[str, Any], ledger: Ledger) -> tuple[Corpus, set[str]]:
    """The three splits, normalised, and the original audio files of dev and test."""
    root = existing(settings["data_folder"])
    root = root / "transcribed" if (root / "transcribed").is_dir() else root
    paths = {name: settings[f"{name}_file"] or _find(root, name) for name in _NAMES}
    paths["train"] = paths["train"] or root
    splits = {
        name: read_transcribed(path, ledger, tiers=settings["elan_tiers"] or ())
        for name, path in paths.items()
        if path
    }
    locale = settings["locale"]
    notices = [f"Transcripts are normalised for the locale '{locale}'; --locale sets another."]
    splits = _keep_apart(splits, ledger, notices)
    if missing := [name for name in ("test", "dev") if name not in splits]:
        parts, notice = hold_out(splits["train"], missing, settings["held_out_share"])
        notices.append(notice)
        splits = _keep_apart(splits | parts, ledger, notices)
    if "test" not in missing and not all(splits[s]["spk_id"].all() for s in ("train", "test")):
        notices.append("Some clips name no speaker, so a test speaker may also be in train.")
    held_out = {*splits["dev"]["wav"], *splits["test"]["wav"]}
    ready = {}
    for name in _NAMES:
        ready[name] = make_ready(
            splits[name].drop(columns="recording", errors="ignore"),
            name,
            ledger,
            language=locale,
            max_duration=settings["max_duration"] if name == "train" else None,
            convert_audio=not settings["dry_run"],
        )
        if lost := len(splits[name]) - len(ready[name]):
            notices.append(f"{lost:,} of {len(splits[name]):,} {name} clips are left out.")
    if shared := int(ready["test"]["wrd"].isin(ready["train"]["wrd"]).sum()):
        notices.append(
            f"The text of {shared:,} of {len(ready['test']):,} test clips is trained on."
        )
    return Corpus(ready, notices), held_out


def _find(root: Path, split: str) -> Path | None:
    """A table or list named as the split, or else a folder, which may be only the list's audio."""
    found = [
        path
        for path in (sorted(root.iterdir()) if root.is_dir() else ())
        if path.stem.lower() in _NAMES[split] and path.suffix.lower() in _SUFFIXES
    ]
    found = [path for path in found if path.is_file()] or found
    if len(found) > 1:
        raise UserError(f"{found[0]} and {found[1]} could both be {split}. Pass --{split}_file.")
    return found[0] if found else None


def hold_out(
    clips: pd.DataFrame, names: list[str], share: float
) -> tuple[dict[str, pd.DataFrame], str]:
    """Give each of ``names`` about ``share`` of the audio and ``train`` the rest; and say how.

    Whole speakers are held out if they are known, or else whole folders or files. No seed is
    involved, so that every run on this data has the same test set.
    """
    if not 0 < share <= 0.3:
        raise UserError(f"held_out_share must be above 0 and at most 0.3, not {share}.")
    units = {
        "speakers": clips["spk_id"],
        "folders of audio": clips["wav"].map(lambda wav: str(Path(wav).parent)),
        "audio files": clips["wav"],
        "clips": clips["ID"],
    }
    usable = [u for u, labels in units.items() if labels.all() and labels.nunique() > len(names)]
    if not usable:
        raise UserError(f"{len(clips)} transcribed clips are too few to split. Give more.")
    labels = units[usable[0]]
    # Groups are known by their first clip, not by their path, which moves with the corpus.
    groups = clips.groupby(labels).agg(seconds=("duration", "sum"), first=("ID", "min"))
    order = groups["first"].map(lambda name: hashlib.sha256(name.encode()).hexdigest())
    free = groups["seconds"][order.sort_values().index].to_dict()
    wanted, splits = share * clips["duration"].sum(), {}
    for place, name in enumerate(names):
        taken: list[str] = []
        seconds = 0.0
        for label, length in free.items():
            is_spare = len(free) - len(taken) > len(names) - place
            if is_spare and abs(seconds + length - wanted) < abs(seconds - wanted):
                taken.append(label)
                seconds += length
        taken = taken or [min(free, key=free.__getitem__)]
        splits[name] = clips[labels.isin(taken)]
        free = {label: length for label, length in free.items() if label not in taken}
    splits["train"] = clips[labels.isin(free)]
    sizes = " and ".join(f"{len(splits[name]):,} clips for {name}" for name in names)
    notice = f"No {' or '.join(names)} set was given, so whole {usable[0]} are held out: {sizes}."
    if usable[0] != "speakers":
        notice += (
            " Too few speakers are labelled to keep them apart, so these figures may not hold for "
            "unheard speakers."
        )
    return splits, notice


def _keep_apart(
    splits: dict[str, pd.DataFrame], ledger: Ledger, notices: list[str]
) -> dict[str, pd.DataFrame]:
    """Drop the train clips that share audio with dev or test, and the dev clips that do so."""
    splits = dict(splits)
    for name, other in (("dev", "test"), ("train", "test"), ("train", "dev")):
        if name in splits and other in splits:
            shared = _shares_audio(splits[name], splits[other])
            if shared.all():
                raise UserError(f"Every {name} clip is also in {other}. Give sets that differ.")
            if shared.any():
                ledger.read(name, int(shared.sum()))
                ledger.drop(name, f"shares audio with {other}", splits[name]["ID"][shared])
                notices.append(
                    f"{shared.sum():,} {name} clips are left out: {other} has their audio."
                )
                splits[name] = splits[name][~shared]
    return splits


def _shares_audio(clips: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    def spans(frame: pd.DataFrame) -> pd.DataFrame:
        table = frame.reindex(columns=["start", "stop", "channel"]).astype(float).fillna(-1)
        table["stop"] = table["stop"].where(table["stop"] > 0, np.inf)
        real = {wav: str(Path(wav).resolve()) for wav in frame["wav"].unique()}
        return table.assign(wav=frame["wav"].map(real), row=np.arange(len(frame)))

    pairs = spans(clips).merge(spans(others), on="wav", suffixes=("", "_other"))
    at_once = (pairs["start"] < pairs["stop_other"]) & (pairs["start_other"] < pairs["stop"])
    channels = pairs[["channel", "channel_other"]]
    heard = (channels.min(axis=1) < 0) | (pairs["channel"] == pairs["channel_other"])
    return np.isin(np.arange(len(clips)), pairs["row"][at_once & heard])

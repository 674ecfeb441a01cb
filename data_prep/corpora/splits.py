"""Speaker-disjoint splits for corpora that come without any."""

import hashlib
from collections.abc import Mapping

import pandas as pd

from data_prep.corpora.common import drop_rows
from speechbrain_ext.data.ledger import Ledger
from speechbrain_ext.errors import UserError


def split_by_speaker(
    frame: pd.DataFrame, shares: Mapping[str, float], seed: int = 0, ledger: Ledger | None = None
) -> dict[str, pd.DataFrame]:
    """Give each held-out split about its share of the speakers, and ``train`` the rest.

    A speaker's split depends on the id, ``shares`` and ``seed`` alone, so it is the same in any
    part of a corpus. A clip in which a speaker of another split is heard too (the column
    ``other_speakers``, which is then removed) is left out.
    """
    if "train" in shares or min(shares.values(), default=0) < 0 or not sum(shares.values()) < 1:
        raise UserError(f"the held-out shares {dict(shares)} must be positive and sum to under 1.")
    if (frame["spk_id"] == "").any():
        raise UserError("some clips have no spk_id, so no split is speaker-disjoint. Fill it in.")

    def split_of(speaker: str) -> str:
        digest = hashlib.sha256(f"{seed} {speaker}".encode()).digest()
        point = int.from_bytes(digest[:8]) / 2**64
        for name in sorted(shares, reverse=True):  # test first: it does not move with dev's share
            if (point := point - shares[name]) < 0:
                return name
        return "train"

    if ledger is not None:
        ledger.read("split", len(frame))
    if "other_speakers" in frame:
        heard = frame["spk_id"] + " " + frame["other_speakers"]
        mixed = {
            names: len({split_of(name) for name in names.split() if name != "UNKNOWN"}) > 1
            for names in heard.unique()
        }
        reasons = heard.map(lambda names: "overlaps another split" if mixed[names] else "")
        frame = drop_rows(frame, reasons, ledger, "split").drop(columns="other_speakers")
    splits = frame["spk_id"].map({name: split_of(name) for name in frame["spk_id"].unique()})
    names = ["train", *(name for name, share in shares.items() if share)]
    if empty := [name for name in names if not (splits == name).any()]:
        raise UserError(
            f"none of the {frame['spk_id'].nunique()} speakers falls in '{empty[0]}'. "
            "Use more data, another share or another seed."
        )
    return {name: frame[splits == name].reset_index(drop=True) for name in names}

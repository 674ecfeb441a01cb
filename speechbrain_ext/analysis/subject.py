"""What an analysis looks at: a run's model and one of its splits."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from speechbrain_ext.brains.options import find_device
from speechbrain_ext.data.files import StrPath, read_text
from speechbrain_ext.data.manifest import read_manifest
from speechbrain_ext.errors import UserError
from speechbrain_ext.experiment.run import DEMO_NOTICE
from speechbrain_ext.models.export import Recogniser
from speechbrain_ext.text.tags import without_tags

_TAGGED = "Change tags are left out, and joined clips are scored whole, not segment by segment."


@dataclass(frozen=True)
class Subject:
    """A recogniser on its device, clips with normalised text, and what a report says of them."""

    recogniser: Recogniser
    manifest: pd.DataFrame
    title: str
    notices: list[str]

    @classmethod
    def load(cls, run: StrPath, split: str = "test", device: str = "auto") -> "Subject":
        """Read ``model/`` and ``manifests/<split>.csv`` of a run."""
        path = Path(run, "manifests", f"{split}.csv")
        if not path.is_file():
            raise UserError(f"{run} has no manifests/{split}.csv. Give a finished run's folder.")
        try:
            record = json.loads(read_text(Path(run, "run.json")))
            title = f"{record['recipe']}: {record['experiment']}, {split}"
            notices = [DEMO_NOTICE] if record["demo"] else []
        except (ValueError, KeyError, TypeError):
            raise UserError(f"{run}/run.json is damaged, or is not a run's.") from None
        recogniser = Recogniser.load(run)
        recogniser.model.requires_grad_(False).to(find_device(device))
        manifest = read_manifest(path)
        if "tagging" in recogniser.details:
            words = manifest["wrd"].map(without_tags)
            manifest = manifest.assign(wrd=words).drop(columns="segments", errors="ignore")
            notices.append(_TAGGED)
        return cls(recogniser, manifest, title, notices)

    def words(self, tokens: Iterable[int]) -> str:
        """The text to score. A change tag counts as a word boundary."""
        tokenizer = self.recogniser.tokenizer
        tags, symbols = (
            self.recogniser.details.get("tagging", {}).get("tags", ()),
            tokenizer.symbols,
        )
        return tokenizer.decode(symbols.index(" ") if symbols[t] in tags else t for t in tokens)

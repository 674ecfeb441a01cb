import csv
import json

import numpy as np
import pytest
import soundfile

from data_prep.segment import segment_archive


class Archive:
    """A folder of recordings with annotations beside it."""

    def __init__(self, root):
        self.root, self.audio, self.json = root, root / "audio", root / "json"
        self.out = root / "out"

    def record(self, name="show.flac", seconds=60, rate=16000, samples=None):
        path = self.audio / name
        path.parent.mkdir(parents=True, exist_ok=True)
        silence = np.zeros(int(seconds * rate), np.int16)
        soundfile.write(path, silence if samples is None else samples, rate)
        return path

    def transcribe(self, segments, name="show.json", **extra):
        """Segments are dicts, or (start, end, text) with an optional speaker."""
        keys = ("start", "end", "text", "speaker")
        items = [s if isinstance(s, dict) else dict(zip(keys, s, strict=False)) for s in segments]
        path = self.json / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"segments": [item | extra for item in items]}))

    def run(self, method, out=None, **options):
        """The (start, end, text) of the manifest's rows."""
        self.out = self.root / (out or method)
        if self.json.exists():
            options.setdefault("transcripts", self.json)
        segment_archive(self.audio, self.out, method=method, **options)
        rows = self.table("segments")
        return [(int(r["start"]) / 16000, int(r["stop"]) / 16000, r["wrd"]) for r in rows]

    def table(self, name):
        with (self.out / f"{name}.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def seconds(self):
        return {r["outcome"]: round(float(r["hours"]) * 3600, 2) for r in self.table("summary")}

    def speakers(self):
        return [row["spk_id"].split("-", 2)[2:] for row in self.table("segments")]

    def statuses(self):
        return {row["file"]: row["status"] for row in self.table("recordings")}

    def note(self):
        return (self.out / "models.txt").read_text()


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path)

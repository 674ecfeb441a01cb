import numpy as np
import pytest
import soundfile

HEADER = ["client_id", "path", "sentence", "up_votes", "down_votes", "age", "gender", "accents"]


class Download:
    """Writes a small Common Voice release."""

    def __init__(self, folder):
        self.folder = folder
        self.count = 0
        (folder / "clips").mkdir(parents=True)

    def row(self, speaker, seconds=0.5, **cells):
        self.count += 1
        name = f"common_voice_fr_{self.count}.wav"
        if seconds:
            soundfile.write(self.folder / "clips" / name, np.zeros(int(8000 * seconds)), 8000)
        row = {"client_id": speaker, "path": name, "sentence": f"Été {self.count}.", "up_votes": 2}
        return row | cells

    def write(self, name, rows, header=HEADER):
        lines = [header, *([str(row.get(column, "")) for column in header] for row in rows)]
        text = "".join("\t".join(line) + "\n" for line in lines)
        (self.folder / f"{name}.tsv").write_text(text, encoding="utf-8")
        return rows

    def held_out(self):
        self.write("dev", [self.row(f"dev{n}") for n in range(10)])
        self.write("test", [self.row(f"test{n}") for n in range(3)])

    def clip(self, row):
        return self.folder / "clips" / row["path"]


@pytest.fixture
def download(tmp_path):
    return Download(tmp_path / "corpus" / "cv-corpus-12.0" / "fr")

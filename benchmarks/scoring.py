"""`sbext score` as a whole process, beside a process that only gets WER and CER from jiwer.

    python benchmarks/scoring.py [--utterances 16000 160000]

The generated test set is like Common Voice's: about three clips a speaker, ten words a clip, and
gender, age and accent labels.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

_JIWER = """
import sys, jiwer
said, heard = ([row.rstrip("\\n").split("\\t")[column] for row in open(path)][1:]
               for path, column in ((sys.argv[1], 2), (sys.argv[2], 1)))
jiwer.wer(said, heard), jiwer.cer(said, heard)
"""
_AGES = ("", "teens", "twenties", "thirties", "fourties", "fifties", "sixties", "seventies")
_ACCENTS = ("", "france", "belgium", "canada", "switzerland", "algeria", "reunion")


def write_test_set(folder: Path, utterances: int) -> tuple[Path, Path]:
    """A Common Voice table, and hypotheses for it with a WER of about 14%."""
    random = np.random.default_rng(0)
    letters = list("abcdefghijklmnopqrstuvwxyz")
    words = np.array(["".join(random.choice(letters, random.integers(2, 9))) for _ in range(5000)])
    references, hypotheses = (
        ["client_id\tpath\tsentence\tage\tgender\taccent\tlocale"],
        ["path\thyp"],
    )
    for index, speaker in enumerate(random.integers(utterances * 3 // 10, size=utterances)):
        said = words[random.integers(len(words), size=random.integers(5, 16))]
        wrong = words[random.integers(len(words), size=len(said))]
        heard = np.where(random.random(len(said)) < 0.14, wrong, said)
        labels = _AGES[speaker % 8], ("", "female", "male")[speaker % 3], _ACCENTS[speaker % 7]
        sentence = " ".join(said).capitalize() + "."
        references.append("\t".join((f"{speaker:0128x}", f"{index}.mp3", sentence, *labels, "fr")))
        hypotheses.append(f"{index}.wav\t{' '.join(heard)}")
    paths = folder / "test.tsv", folder / "hypotheses.tsv"
    for path, lines in zip(paths, (references, hypotheses), strict=True):
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return paths


def _seconds(*arguments: str | Path) -> tuple[float, float]:
    """Wall and CPU time of a Python process."""
    start, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - start, sum(os.times()[2:4]) - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--utterances", type=int, nargs="+", default=[16_000, 160_000])
    for size in parser.parse_args().utterances:
        with tempfile.TemporaryDirectory() as folder:
            files = write_test_set(Path(folder), size)
            wall, cpu = _seconds("-m", "speechbrain_ext", "score", *files, "--out", folder)
            _, peer = _seconds("-c", _JIWER, *files)
            megabytes = (Path(folder) / "report.html").stat().st_size / 1e6
        print(
            f"{size:,} utterances: {wall:.1f} s, {cpu:.1f} s of CPU, {cpu / peer:.1f} times "
            f"jiwer's {peer:.1f} s; report {megabytes:.1f} MB"
        )


if __name__ == "__main__":
    main()

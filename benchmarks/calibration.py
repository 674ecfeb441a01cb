"""False alarms, power and coverage of the gap test, on simulated speakers.

    python benchmarks/calibration.py --out results/calibration.csv

WER is 14%. Speakers' rates are log-normal with a spread of 0.5, and clips have 5 to 15 words.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import pandas as pd

from speechbrain_ext.data.tables import write_table
from speechbrain_ext.evaluation.statistics import Rate, gap

WER, SPREAD = 14.0, 0.5
# Speakers in the group, speakers in the reference group, clips a speaker, and whether that varies.
DESIGNS = (
    (150, 150, 4, False),
    (20, 20, 30, False),
    (5, 5, 30, False),
    (10, 150, 4, False),
    (5, 50, 30, False),
    (20, 20, 30, True),
    (500, 2000, 4, False),
)


def _clips(
    random: np.random.Generator, speakers: int, clips: int, uneven: bool, wer: float
) -> tuple[np.ndarray, ...]:
    """The speaker, errors and words of each clip."""
    each = random.geometric(1 / clips, speakers) if uneven else clips
    speaker = np.repeat(np.arange(speakers), each)
    rates = wer / 100 * random.lognormal(-(SPREAD**2) / 2, SPREAD, speakers)
    words = random.integers(5, 16, len(speaker))
    return speaker, random.poisson(rates[speaker] * words), words


def _rates(first: tuple[np.ndarray, ...], second: tuple[np.ndarray, ...]) -> list[Rate]:
    """Two groups' counts, summed by the units in their first arrays."""
    offset = first[0].max() + 1
    size = offset + second[0].max() + 1
    return [
        Rate(np.bincount(unit + shift, errors, size), np.bincount(unit + shift, words, size))
        for (unit, errors, words), shift in ((first, 0), (second, offset))
    ]


def simulate(
    design: tuple[int, int, int, bool], ratio: float, trials: int, seed: int = 0
) -> dict[str, float]:
    """Percentages of trials: gaps found by speaker and by utterance, and intervals that cover."""
    speakers, reference_speakers, clips, uneven = design
    random = np.random.default_rng(seed)
    outcomes = []
    for _ in range(trials):
        a = _clips(random, speakers, clips, uneven, WER * ratio)
        b = _clips(random, reference_speakers, clips, uneven, WER)
        group, reference = _rates(a, b)
        found, (low, high) = gap(group, reference), group.interval()
        naive = [Rate(errors, words) for _, errors, words in (a, b)]
        naive_error = math.hypot(*(rate.standard_error for rate in naive))
        outcomes.append(
            {
                "found": found.p < 0.05,
                "found_by_utterance": abs(found.value) > 1.96 * naive_error,
                "gap_covered": found.low <= WER * (ratio - 1) <= found.high,
                "wer_covered": low <= WER * ratio <= high,
            }
        )
    return (100 * pd.DataFrame(outcomes).mean()).round(1).to_dict()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--out", type=Path)
    args = parser.parse_args()
    names = ("speakers", "reference_speakers", "clips_a_speaker", "uneven")
    table = pd.DataFrame(
        dict(zip(names, design, strict=True))
        | {"true_ratio": ratio, "trials": args.trials}
        | simulate(design, ratio, args.trials)
        for design in DESIGNS
        for ratio in (1.0, 1.2, 1.5)
    )
    print(table.to_string(index=False))
    if args.out:
        write_table(table, args.out)


if __name__ == "__main__":
    main()

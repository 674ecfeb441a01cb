"""Compare scored systems: paired differences by group, and the MAPSSWE test.

Each DIR is a finished run or the output of `sbext score`, on the same utterances. Speakers and
groups are those of the first.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from speechbrain_ext.data.tables import write_table
from speechbrain_ext.errors import UserError
from speechbrain_ext.evaluation.compare import (
    matched_pairs,
    paired_differences,
    read_same_utterances,
)
from speechbrain_ext.evaluation.fairness import for_file
from speechbrain_ext.evaluation.groups import ALL, Grouping
from speechbrain_ext.reports.page import write_page
from speechbrain_ext.reports.results import speaker_notices
from speechbrain_ext.reports.sections import Intervals, Section, Table
from speechbrain_ext.reports.terminal import format_table, interval

_MAPSSWE_CAPTION = (
    "z is positive where system_a makes more errors. The test takes segments as independent, so it "
    "speaks of these speakers only; the paired intervals speak of new ones."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", metavar="DIR", type=Path, nargs="+", help="two or more")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True)


def _system_names(folders: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell them apart, and are more than a seed."""
    paths = [folder.resolve().parts for folder in folders]
    if len(set(paths)) < max(len(paths), 2):
        raise UserError("give two or more different folders to compare.")
    for depth in range(1, max(map(len, paths)) + 1):
        names = ["/".join(parts[-depth:]) for parts in paths]
        if len(set(names)) == len(names) and not any(name[0].isdigit() for name in names):
            break
    return names


def _plot(a: str, b: str, rows: pd.DataFrame) -> Intervals:
    names = {"attribute": "panel", "group": "label", "difference": "value"}
    frame = rows.rename(columns=names | {"difference_low": "low", "difference_high": "high"})
    frame["detail"] = [f"{row.wer_a:.1f} against {row.wer_b:.1f}" for row in rows.itertuples()]
    caption = f"95% intervals over speakers. Right of the dashed line, {b} is better."
    return Intervals(f"{a} minus {b}", frame, "difference in WER, points", 0, caption)


def run(args: argparse.Namespace) -> None:
    names = _system_names(args.folders)
    systems = dict(zip(names, read_same_utterances(args.folders), strict=True))
    grouping = Grouping(systems[names[0]])
    differences, tests = paired_differences(grouping, systems), matched_pairs(systems)
    write_table(for_file(differences), args.out / "comparison.csv")
    write_table(for_file(tests), args.out / "mapsswe.csv")
    pairs = differences.groupby(["system_a", "system_b"], sort=False)
    sections: list[Section] = [
        *(_plot(a, b, rows) for (a, b), rows in pairs),
        Table("MAPSSWE", tests, _MAPSSWE_CAPTION),
        Table("All differences", differences),
    ]
    notices = speaker_notices(grouping)
    write_page(args.out / "comparison.html", " against ".join(names), sections, notices)

    overall = differences[differences["attribute"] == ALL]
    summary = overall[["system_a", "system_b", "wer_a", "wer_b", "difference"]].copy()
    summary["95% interval"] = list(map(interval, overall.difference_low, overall.difference_high))
    print(
        format_table(summary),
        format_table(tests.assign(p=tests["p"].map("{:.2g}".format))),
        sep="\n\n",
    )
    print("", *(f"Note: {n}" for n in notices), f"Report: {args.out / 'comparison.html'}", sep="\n")

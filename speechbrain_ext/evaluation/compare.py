"""Systems scored on the same utterances, compared pair by pair."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path

import pandas as pd

from speechbrain_ext.data.tables import parse_numbers, read_numbered, unguard
from speechbrain_ext.errors import UserError
from speechbrain_ext.evaluation.counts import COUNTS, NOT_ATTRIBUTES, TEST_SET, word_errors
from speechbrain_ext.evaluation.groups import Grouping
from speechbrain_ext.evaluation.statistics import SPEAKERS_FOR_TEST, holm, paired_difference

_COMPARISON_COLUMNS = [
    *("system_a", "system_b", "attribute", "group", "speakers", "words", "wer_a", "wer_b"),
    *("difference", "difference_low", "difference_high", "p", "note"),
]


def read_utterances(folder: Path) -> pd.DataFrame:
    """A scored folder's utterance table."""
    path = folder / "utterances.csv"
    if not path.is_file():
        raise UserError(
            f"{folder}: no utterances.csv. Give a finished run or `sbext score` folder."
        )
    table = unguard(read_numbered(path))
    for name in NOT_ATTRIBUTES:
        if name not in table or name in COUNTS and (table[name] == "").any():
            raise UserError(f"{path}: the column '{name}' is missing or has gaps. Score it again.")
    counts = {name: parse_numbers(table[name], path).astype(int) for name in COUNTS}
    return table.assign(**counts).reset_index(drop=True)


def read_same_utterances(folders: Sequence[Path]) -> list[pd.DataFrame]:
    """Each folder's utterances in one order. Different utterances or references are an error."""
    tables = [read_utterances(folder) for folder in folders]
    keys = ["id", *([TEST_SET] if all(TEST_SET in table for table in tables) else [])]
    tables = [table.sort_values([*keys, "reference"], ignore_index=True) for table in tables]
    first = tables[0]
    for folder, table in zip(folders[1:], tables[1:], strict=True):
        if not table[keys].equals(first[keys]):
            odd = sorted(set(table["id"]) ^ set(first["id"]))
            example = f"; '{odd[0]}' is in only one" if odd else ""
            raise UserError(
                f"{folders[0]} and {folder} hold different utterances ({len(first):,} and "
                f"{len(table):,}{example}). Score both on the same test set."
            )
        if (differs := table["reference"] != first["reference"]).any():
            row = differs.idxmax()
            raise UserError(
                f"{folders[0]} and {folder} have different references for '{first['id'][row]}': "
                f"'{first['reference'][row]}' and '{table['reference'][row]}'. Score both with "
                "the same references and --normalize."
            )
    return tables


def paired_differences(grouping: Grouping, systems: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each pair's WER difference, a minus b, for everyone and in each group."""
    errors = {name: word_errors(table).to_numpy() for name, table in systems.items()}
    groups = [grouping.everyone]
    for name in filter(grouping.labelled, grouping.attributes):
        groups += grouping.groups[name]
    rows = []
    for a, b in combinations(systems, 2):
        for group in groups:
            first, second = grouping.rate(group, errors[a]), grouping.rate(group, errors[b])
            change = paired_difference(first, second)
            rows.append(
                (
                    *(a, b, group.attribute, group.label, first.speakers, int(first.words.sum())),
                    *(first.value, second.value, change.value, change.low, change.high, change.p),
                    "too few speakers for a test" if first.speakers < SPEAKERS_FOR_TEST else "",
                )
            )
    table = pd.DataFrame(rows, columns=_COMPARISON_COLUMNS)
    # The overall differences are one family of tests, and the groups' differences another.
    overall = table.index % len(groups) == 0
    table.insert(len(table.columns) - 1, "p_holm", table["p"].groupby(overall).transform(holm))
    return table


def matched_pairs(systems: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """MAPSSWE for each pair, on words and on characters."""
    from speechbrain_ext.evaluation.mapsswe import LEVELS, mapsswe

    rows = []
    for a, b in combinations(systems, 2):
        texts = systems[a]["reference"], systems[a]["hypothesis"], systems[b]["hypothesis"]
        for level in LEVELS:
            test = mapsswe(*texts, level)
            rows.append((a, b, level, test.segments, test.z, test.p))
    return pd.DataFrame(rows, columns=["system_a", "system_b", "level", "segments", "z", "p"])

"""From references and hypotheses to a folder of tables and a report."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

import pandas as pd

from speechbrain_ext.data.files import StrPath, write_json
from speechbrain_ext.data.tables import write_table
from speechbrain_ext.evaluation import fairness
from speechbrain_ext.evaluation.counts import TEST_SET, character_confusions, count_errors
from speechbrain_ext.evaluation.groups import CROSS, Grouping
from speechbrain_ext.reports.browser import error_browser
from speechbrain_ext.reports.finding import finding
from speechbrain_ext.reports.overview import error_sections, group_sections, largest_groups
from speechbrain_ext.reports.page import render, write_html
from speechbrain_ext.reports.sections import Section
from speechbrain_ext.reports.terminal import format_table, interval


def speaker_notices(grouping: Grouping) -> list[str]:
    """What it costs not to know who spoke, if that is so."""
    if not (count := grouping.anonymous.sum()):
        return []
    return [
        f"{count:,} of {len(grouping.anonymous):,} utterances have no speaker, so each counts as a "
        "speaker of its own. If one person spoke several, intervals are too narrow and p values "
        "too small: with 30 clips a speaker, about half of the gaps that are only chance look real."
    ]


def _lead(by_group: pd.DataFrame, sentence: str) -> str:
    overall = by_group.iloc[0]
    tiles = {
        "word error rate": f"{overall.wer:.1f}%",
        "character error rate": f"{overall.cer:.1f}%",
    }
    for name in ("speakers", "utterances", "words"):
        if pd.notna(overall[name]):
            tiles[name] = f"{overall[name]:,}"
    cells = "".join(f'<div class="tile"><b>{v}</b><span>{k}</span></div>' for k, v in tiles.items())
    return f'<p class="finding">{escape(sentence)}</p><div class="tiles">{cells}</div>'


def _terminal_table(by_group: pd.DataFrame) -> str:
    single = by_group[~by_group["attribute"].str.contains(CROSS, regex=False)]
    rows = largest_groups(single)
    table = rows[["attribute", "group", "speakers", "utterances"]].assign(
        WER=rows["wer"],
        **{"95% interval": list(map(interval, rows["wer_low"], rows["wer_high"]))},
        CER=rows["cer"],
        note=rows["note"],
    )
    hidden = len(single[single["attribute"].isin(rows["attribute"])]) - len(rows)
    return format_table(table) + (f"\n{hidden} smaller groups: wer_by_group.csv" if hidden else "")


def _rates(by_group: pd.DataFrame) -> dict[str, float]:
    rates = {name: float(by_group[name].iloc[0]) for name in ("wer", "cer")}
    for row in by_group[by_group["attribute"] == TEST_SET].itertuples():
        rates |= {f"wer_{row.group}": float(row.wer), f"cer_{row.group}": float(row.cer)}
    return rates


def write_results(
    rows: pd.DataFrame,
    folder: StrPath,
    *,
    title: str,
    notices: Sequence[str] = (),
    sections: Sequence[Section] = (),
    metrics: Mapping[str, float] | None = None,
    audio: Mapping[str, bytes] | None = None,
) -> dict[str, float]:
    """Score ``rows``, write the tables and the report, print a summary and return the metrics.

    ``rows`` has ``id, speaker``, attribute columns, and normalised ``reference, hypothesis``.
    ``notices`` become banners, ``sections`` follow the report's own, and ``audio`` maps ids to MP3
    bytes. ``metrics.json``, with ``metrics`` merged in, is written last and so marks a finished
    folder; an undefined metric is ``null`` there.
    """
    folder = Path(folder)
    utterances = count_errors(rows)
    grouping = Grouping(utterances)
    by_group, gaps = fairness.wer_by_group(grouping), fairness.gaps(grouping)
    confusions = character_confusions(
        utterances["reference"].tolist(), utterances["hypothesis"].tolist()
    )
    sentence = finding(by_group, gaps)
    notices = [*notices, *speaker_notices(grouping)]
    bodies = [
        *map(render, group_sections(by_group, gaps)),
        ("Errors", error_browser(grouping, audio or {})),
        *map(render, [*error_sections(grouping, confusions), *sections]),
    ]

    (folder / "metrics.json").unlink(missing_ok=True)
    write_table(utterances, folder / "utterances.csv")
    write_table(fairness.for_file(by_group), folder / "wer_by_group.csv")
    write_table(
        fairness.for_file(gaps.drop(columns=fairness.ADJUSTED_INTERVAL)), folder / "gaps.csv"
    )
    write_table(confusions, folder / "confusions.csv")
    write_html(folder / "report.html", title, bodies, notices, _lead(by_group, sentence))
    merged = _rates(by_group) | {name: float(value) for name, value in (metrics or {}).items()}
    write_json(
        folder / "metrics.json", {k: v if math.isfinite(v) else None for k, v in merged.items()}
    )

    closing = [sentence, *(f"Note: {n}" for n in notices), f"Report: {folder / 'report.html'}"]
    print(f"\n{title}\n{_terminal_table(by_group)}\n", *closing, sep="\n", flush=True)
    return merged

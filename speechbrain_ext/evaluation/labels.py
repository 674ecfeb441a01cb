"""Chooses and tidies the speaker and attribute columns of a user's table."""

import logging
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from speechbrain_ext.data.demographics import DEMOGRAPHICS, label_demographics
from speechbrain_ext.data.tables import parse_numbers
from speechbrain_ext.errors import UserError
from speechbrain_ext.evaluation.counts import NOT_ATTRIBUTES, tidy_labels
from speechbrain_ext.evaluation.transcripts import Transcripts

logger = logging.getLogger(__name__)

# Columns of manifests and of Common Voice that describe neither the speaker nor the recording.
_BOOKKEEPING = {
    *("duration", "start", "stop", "end", "offset", "channel", "wer", "cer", "errors"),
    *("up_votes", "down_votes", "sentence_id", "locale", "segment", *NOT_ATTRIBUTES),
}
_MOST_LABELS = 50
_MOST_NUMBERS = 12


def _binned(numbers: pd.Series, edges: Sequence[float]) -> pd.Series:
    """Each bin holds its lower edge and not its upper one."""
    names = [
        f"under {edges[0]:g}",
        *(f"{low:g} to under {high:g}" for low, high in zip(edges, edges[1:], strict=False)),
        f"{edges[-1]:g} and over",
    ]
    labels = np.array(names)[np.searchsorted(edges, numbers.fillna(0), side="right")]
    return pd.Series(labels, numbers.index, dtype=str).where(numbers.notna(), "")


def _is_measurement(labels: pd.Series) -> bool:
    distinct = [label for label in labels.unique() if label]
    numeric = all(re.fullmatch(r"-?\d+([.,]\d+)?", label) for label in distinct)
    return numeric and len(distinct) > _MOST_NUMBERS


def _looks_like_labels(labels: pd.Series) -> bool:
    distinct = labels[labels != ""].nunique()
    if str(labels.name).casefold() == "age" and _is_measurement(labels):
        return True
    few = 1 < distinct <= min(_MOST_LABELS, max(len(labels) / 2, 3))
    return few and not _is_measurement(labels)


def _common_voice(source: Transcripts, locale: str | None, raw: Sequence[str]) -> Transcripts:
    frame = source.frame.rename(columns=lambda name: name.casefold())
    if locale is None and "locale" in frame:
        locale = frame["locale"].mode()[0]
    labelled = label_demographics(frame, locale)[list(DEMOGRAPHICS)]
    others = source.frame.loc[:, ~frame.columns.isin(DEMOGRAPHICS)]
    labelled = labelled.assign(**{n: frame[n] for n in map(str.casefold, raw) if n in labelled})
    return Transcripts(source.path, pd.concat([labelled, others], axis=1))


def attribute_table(
    source: Transcripts,
    used: Sequence[str],
    by: Sequence[str] | None,
    bins: Mapping[str, Sequence[float]],
    locale: str | None,
) -> pd.DataFrame:
    """The attributes to group by, by position; "" is unlabelled.

    Without ``by`` they are Common Voice's demographics, or else every column that is not ``used``
    and looks like labels. A number with many values is cut at ``bins``, or at its quartiles.
    """
    columns = set(map(str.casefold, source.frame.columns))
    if common_voice := "client_id" in columns and bool(columns & set(DEMOGRAPHICS)):
        source = _common_voice(source, locale, list(bins))
    edges = {source.named(name, "--bins"): cuts for name, cuts in bins.items()}
    if by is not None:
        names = [source.named(name, "--by") for name in by]
    elif common_voice:
        names = list(DEMOGRAPHICS)
    else:
        spare = [n for n in source.frame if n not in used and n.casefold() not in _BOOKKEEPING]
        names = [name for name in spare if _looks_like_labels(tidy_labels(source.frame[name]))]
        if ignored := [name for name in spare if name not in (*names, *edges)]:
            logger.info("Not grouping by %s; --by chooses the columns.", ", ".join(ignored))
    table = pd.DataFrame(index=range(len(source.frame)))
    for name in dict.fromkeys([*names, *edges]):
        labels = tidy_labels(source.frame[name])
        if name in edges or _is_measurement(labels):
            numbers = parse_numbers(labels, source.path)
            cuts = edges.get(name) or numbers.quantile([0.25, 0.5, 0.75], "higher").tolist()
            labels = _binned(numbers, sorted(set(cuts)))
        reserved = name in (*NOT_ATTRIBUTES, "all", "mean")
        table[f"by_{name}" if reserved else name] = labels.to_numpy()
    return table


def speakers_of(source: Transcripts, column: str | None) -> pd.Series | None:
    """The speaker of each row, by position, if the table says."""
    found = [source.named(column, "--speaker_column")] if column else source.candidates("speaker")
    return source.frame[found[0]].reset_index(drop=True) if found else None


def speakers_from_ids(ids: pd.Series, pattern: re.Pattern[str]) -> pd.Series:
    """The part of each id that the pattern, or its first group, matches."""

    def speaker(name: str) -> str:
        if not (match := pattern.search(name)):
            raise UserError(
                f"--speaker_pattern '{pattern.pattern}' does not match the id '{name}'."
            )
        return match[min(pattern.groups, 1)]

    return ids.map(speaker)

"""The archive filter of Vaessen et al., section 3.3: genres, length and consecutive duplicates."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from data_prep.segment.recordings import Recording, as_key
from speechbrain_ext.data.tables import read_numbered, unguard
from speechbrain_ext.errors import UserError, suggest

logger = logging.getLogger(__name__)

MAX_HOURS = 3.0
# The paper names nightly news and sports as examples and gives no list.
DROP_GENRES = ("news", "nightly news", "sport", "sports", "nieuws", "journaal")

_SYNONYMS = {
    "file": "file filename filepath path audio audiofile wav recording bestand bestandsnaam id",
    "title": "title programme program titel",
    "summary": "summary description synopsis abstract samenvatting beschrijving",
    "date": "date publicationdate broadcastdate airdate published datum uitzenddatum",
    "genre": "genre genres category categorie",
    "duration": "duration durations durationsec durationseconds seconds length duur",
}


@dataclass(frozen=True)
class Entry:
    """What the table says of a recording: why to leave it out (or ""), and its length (or 0)."""

    excluded: str = ""
    seconds: float = 0.0


def _read(path: Path) -> dict[int, dict[str, str]]:
    """Rows by line number, under our column names."""
    table = unguard(read_numbered(path))
    present = {re.sub(r"[\W_]", "", column.casefold()): column for column in table.columns}
    columns = {}
    for field, synonyms in _SYNONYMS.items():
        if found := [present[name] for name in synonyms.split() if name in present]:
            columns[field] = found[0]
    if "file" not in columns:
        raise UserError(
            f"{path}: no column names the recordings among {', '.join(table.columns)}. "
            "Call it 'file'."
        )
    if missing := [field for field in _SYNONYMS if field not in columns]:
        logger.warning("%s has no %s: rules that need it are off.", path, ", ".join(missing))
    rows = zip(*(table[column].str.strip() for column in columns.values()), strict=True)
    return {
        line: dict(zip(columns, row, strict=True))
        for line, row in zip(table.index, rows, strict=True)
    }


def _seconds(text: str, place: str) -> float:
    if text.casefold() in ("", "na", "n/a", "nan", "null"):
        return 0.0
    if not re.fullmatch(r"(\d+:){0,2}\d+(\.\d+|,\d\d?)?", text):
        raise UserError(
            f"{place}: the duration '{text}' is unclear. Write seconds, or hours:minutes:seconds."
        )
    parts = text.replace(",", ".").split(":")
    return sum(float(part) * 60**power for power, part in enumerate(reversed(parts)))


def _genres(text: str) -> set[str]:
    return {" ".join(part.split()) for part in re.split(r"[;|,]", as_key(text).casefold())} - {""}


def filter_archive(
    path: Path,
    recordings: Sequence[Recording],
    *,
    drop_genres: Sequence[str],
    keep_genres: Sequence[str],
    max_hours: float,
) -> dict[str, Entry]:
    """An entry for each recording's name. Rows count as consecutive in the table's order."""
    rows = _read(path)
    unwanted, wanted = _genres(";".join(drop_genres)), _genres(";".join(keep_genres))
    known = _genres(";".join(row.get("genre", "") for row in rows.values()))
    for genre in sorted((wanted | (unwanted - set(DROP_GENRES))) - known):
        logger.warning("%s has no genre '%s'.%s", path, genre, suggest(genre, known))
    if known and not wanted and unwanted == set(DROP_GENRES) and not unwanted & known:
        logger.warning("%s has none of the genres that are dropped. See --drop_genres.", path)
    names = {key: r.name for r in recordings for key in (*r.keys, as_key(str(r.path)))}

    entries: dict[str, Entry] = {}
    unmatched, previous, run_has_one = [], None, False
    for line, row in rows.items():
        identity = [row[f].split() if f in row else None for f in ("title", "summary", "date")]
        if identity != previous or None in identity or not (identity[0] and identity[2]):
            previous, run_has_one = identity, False
        name = names.get(as_key(row["file"]))
        if name is None:
            unmatched.append(row["file"])
            continue
        genres = _genres(row.get("genre", ""))
        seconds = _seconds(row.get("duration", ""), f"{path}, line {line}")
        if (not genres & wanted) if wanted else genres & unwanted:
            entry = Entry("genre", seconds)
        elif seconds > max_hours * 3600:
            entry = Entry("too long", seconds)
        else:
            entry = Entry("duplicate" if run_has_one else "", seconds)
            run_has_one = True
        first = entries.setdefault(name, entry)
        if first.excluded != entry.excluded and "duplicate" not in (first.excluded, entry.excluded):
            raise UserError(f"{path}, line {line}: an earlier row for {name} disagrees. Keep one.")

    if not entries:
        raise UserError(
            f"{path}: no row names a recording. Write paths inside the audio folder, "
            f"such as '{recordings[0].name}'."
        )
    if unmatched:
        logger.warning(
            "%s: %d rows name no single recording, such as '%s'.",
            path,
            len(unmatched),
            unmatched[0],
        )
    if unlisted := [r.name for r in recordings if r.name not in entries]:
        logger.warning("%s lacks %d recordings, such as '%s'.", path, len(unlisted), unlisted[0])
    return entries | dict.fromkeys(unlisted, Entry("not in the metadata" if wanted else ""))

"""Reads any system's transcripts: CSV, TSV, JSON, JSON Lines, trn or Kaldi text."""

import json
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from speechbrain_ext.data.files import read_text
from speechbrain_ext.data.tables import frame_from_rows, split_rows, unguard
from speechbrain_ext.errors import UserError, suggest

logger = logging.getLogger(__name__)

# Column names, with case, spaces and punctuation taken out.
_NAMES = {
    "id": "id uttid utteranceid utt key segmentid clipid audioid fileid path file filename "
    "filepath audio audiofile audiopath audiofilepath wav wavfilename clip",
    "speaker": "speaker speakerid spkid spk clientid",
    "reference": "reference ref refraw reftext referencetext references sentence wrd target truth "
    "groundtruth gold",
    "hypothesis": "hypothesis hyp hypraw hyptext hypothesistext hypotheses prediction predictions "
    "pred predtext predicted predictedtext output asr asroutput",
    "text": "text transcript transcription utterance sentence wrd",
}
_TRN_LINE = re.compile(r"(.*)\(([^()\s]+)\)")
_KALDI_LABELS = {"spk2gender": "gender", "spk2age": "age", "spk2accent": "accent"}


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


@dataclass(frozen=True, eq=False)
class Transcripts:
    """A file's rows as text cells, indexed by line number."""

    path: Path
    frame: pd.DataFrame

    def candidates(self, role: str, chosen: str | None = None) -> list[str]:
        """The column called ``chosen`` if there is one, or those usually named for ``role``."""
        if chosen in self.frame:
            return [str(chosen)]
        for names in ([_bare(chosen or "")], _NAMES.get(role, "").split()):
            if found := [c for name in names for c in self.frame if name and _bare(c) == name]:
                return found
        return []

    def named(self, name: str, option: str) -> str:
        """The column that the user asked for."""
        if found := self.candidates("", name):
            return found[0]
        raise UserError(
            f"{self.path}: no column '{name}' for {option}.{suggest(name, self.frame.columns)} "
            f"It has {', '.join(self.frame.columns)}."
        )

    def text_column(self, role: str, chosen: str | None, taken: str = "") -> str:
        """The one column of references or of hypotheses."""
        option = f"--{role}_column"
        if chosen:
            return self.named(chosen, option)
        for kind in (role, "text"):
            found = [name for name in self.candidates(kind) if name != taken]
            if len(found) == 1:
                return found[0]
            if found:
                raise UserError(
                    f"{self.path}: the {role} could be {' or '.join(found)}. Choose with {option}."
                )
        raise UserError(
            f"{self.path}: no {role} column among {', '.join(self.frame.columns)}. Name it with "
            f"{option}{', or give the hypotheses as a second file' if taken else ''}."
        )


def _json_cell(value: object) -> str:
    if value is None or value != value:  # null or NaN
        return ""
    if isinstance(value, list) and all(isinstance(word, str) for word in value):
        return " ".join(value)
    return value.strip() if isinstance(value, str) else json.dumps(value)


def _json_frame(text: str, path: Path) -> pd.DataFrame:
    """One object a line, objects one after another, an array of them, or a mapping from ids."""
    decoder, start = json.JSONDecoder(), re.compile(r"[^\s,\ufeff\x1a]")
    records: list[tuple[int, object]] = []
    line, counted, position = 1, 0, 0
    while match := start.search(text, position):
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        try:
            value, position = decoder.raw_decode(text, match.start())
        except json.JSONDecodeError as error:
            raise UserError(
                f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Mend or remove it."
            ) from None
        records.append((line, value))
    known = " ".join(_NAMES.values()).split()
    if len(records) == 1 and isinstance(whole := records[0][1], list):
        records = list(enumerate(whole, 1))
    elif len(records) == 1 and isinstance(whole, dict) and not set(map(_bare, whole)) & set(known):
        entries = (v if isinstance(v, dict) else {"text": v} for v in whole.values())
        records = list(enumerate(({"id": k} | e for k, e in zip(whole, entries, strict=True)), 1))
    rows = []
    for line, record in records:
        if not isinstance(record, dict):
            raise UserError(f"{path}, line {line}: each record must be a JSON object, in braces.")
        rows.append({key.strip(): _json_cell(value) for key, value in record.items()})
    lines = [line for line, _ in records]
    return pd.DataFrame(rows, index=lines, dtype=str).fillna("")


def _two_columns(rows: Sequence[tuple[int, Sequence[str]]]) -> pd.DataFrame:
    cells = [(row[0], " ".join(row[1:]).strip()) for _, row in rows]
    return pd.DataFrame(cells, index=[line for line, _ in rows], columns=["id", "text"], dtype=str)


def _trn_frame(lines: list[tuple[int, str]], path: Path) -> pd.DataFrame:
    rows = []
    for number, line in lines:
        if not (match := _TRN_LINE.fullmatch(line)):
            raise UserError(f"{path}, line {number}: a trn line ends in its id, like (spk1_007).")
        rows.append((number, (match[2], match[1])))
    frame = _two_columns(rows)
    if (marked := frame["text"].str.contains(r"\{.* / .*\}|\(\S+\)")).any():
        logger.warning(
            "%s, line %d: alternatives and optional words are scored as ordinary words.",
            *(path, marked.idxmax()),
        )
    speakers = frame["id"].str.extract(r"^([^-_]+)[-_]")[0].fillna("")
    return frame.assign(speaker=speakers) if speakers.nunique() > 1 else frame


def _lines(text: str) -> list[tuple[int, str]]:
    numbered = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    return [(number, line) for number, line in numbered if line and not line.startswith(";;")]


def _with_kaldi_labels(frame: pd.DataFrame, folder: Path) -> pd.DataFrame:
    def look_up(keys: pd.Series, name: str) -> pd.Series:
        pairs = (line.split() for _, line in _lines(read_text(folder / name)))
        return keys.map({key: " ".join(value) for key, *value in pairs}).fillna("").astype(str)

    if not (folder / "utt2spk").is_file():
        return frame
    frame = frame.assign(speaker=look_up(frame["id"], "utt2spk"))
    present = {file: name for file, name in _KALDI_LABELS.items() if (folder / file).is_file()}
    return frame.assign(**{name: look_up(frame["speaker"], f) for f, name in present.items()})


def _is_header(cells: Sequence[str], known: set[str]) -> bool:
    """In ``utt7, text`` the second cell is a transcript, not a column's name."""
    names = [_bare(cell) in known for cell in cells]
    return len(cells) > 1 and (names[0] or any(names) and not re.search(r"\d", cells[0]))


def _text_frame(text: str, path: Path, known: set[str]) -> pd.DataFrame:
    lines = _lines(text)
    suffix = path.suffix.lower()
    head = [re.split(r"[\t,;|]", line) for _, line in lines[:8]]
    tabular = suffix in (".csv", ".tsv") or any(
        sum(_bare(cell) in known for cell in cells) > 1 for cells in head[:1]
    )
    if suffix == ".trn" or not tabular and all(_TRN_LINE.fullmatch(line) for _, line in lines):
        return _trn_frame(lines, path)
    if not tabular and not all("\t" in line for _, line in lines[:2]):
        if all(re.match(r"[^\s|]+\|", line) for _, line in lines):
            return _two_columns([(number, line.split("|", 1)) for number, line in lines])
        return _two_columns([(number, line.split(None, 1)) for number, line in lines])
    rows = split_rows(text, path)
    numbered = [bool(re.search(r"\d", cells[0])) for _, cells in rows[:30]]
    headless = (
        all(not any(cells[2:]) for _, cells in rows)
        and not any(_is_header(cells, known) for _, cells in rows[:8])
        and (numbered[0] or not all(numbered[1:]))
    )
    return _two_columns(rows) if headless else unguard(frame_from_rows(rows, path))


def read_transcripts(path: Path, column_names: Sequence[str | None] = ()) -> Transcripts:
    """Read a file of any supported kind, or a Kaldi data folder.

    ``column_names`` are the user's own, which help to tell a header from a first utterance.
    """
    path = path / "text" if path.is_dir() else path
    text = read_text(path)
    if not text.strip(' \t\n,;"'):
        raise UserError(f"{path}: the file is empty.")
    if path.suffix.lower() in (".json", ".jsonl") or re.match(r'\s*(\[\s*)?\{\s*"', text):
        frame = _json_frame(text, path)
    else:
        known = {*" ".join(_NAMES.values()).split(), *(_bare(n) for n in column_names if n)}
        frame = _text_frame(text, path, known)
    if frame.empty:
        raise UserError(f"{path}: the file has no utterances.")
    if path.name == "text" and list(frame) == ["id", "text"]:
        frame = _with_kaldi_labels(frame, path.parent)
    return Transcripts(path, frame)

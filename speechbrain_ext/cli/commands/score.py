"""Score any system's output: WER by group, gaps with intervals, and a report.

Files may be CSV, TSV, JSON, JSON Lines, trn or Kaldi text. A Common Voice TSV or a Kaldi data
folder as REF brings its speakers and demographics along.
"""

import argparse
import logging
import math
import re
from pathlib import Path

import pandas as pd

from speechbrain_ext.data.tables import write_table
from speechbrain_ext.errors import UserError
from speechbrain_ext.evaluation.labels import attribute_table, speakers_from_ids, speakers_of
from speechbrain_ext.evaluation.matching import REFERENCES, Account, single_file, two_files
from speechbrain_ext.evaluation.transcripts import read_transcripts
from speechbrain_ext.reports.results import write_results
from speechbrain_ext.reports.sections import Table
from speechbrain_ext.text.normalize import get_normalizer

logger = logging.getLogger(__name__)

_EXCLUDED = "IGNORE_TIME_SEGMENT_IN_SCORING"
_OUTPUTS = ("utterances", "wer_by_group", "gaps", "confusions", "left_out")


def _pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except re.error as error:
        raise argparse.ArgumentTypeError(f"'{text}' is no regular expression: {error}") from None


def _bins(text: str) -> tuple[str, list[float]]:
    name, _, edges = text.rpartition("=")
    try:
        cuts = [float(edge) for edge in edges.split(",")]
    except ValueError:
        cuts = []
    if not (name and cuts and all(map(math.isfinite, cuts))):
        raise argparse.ArgumentTypeError(f"'{text}' should be like age=30,50")
    return name, cuts


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("ref", metavar="REF", type=Path, help="references and attributes, or both texts")
    add("hyp", metavar="HYP", type=Path, nargs="?", help="hypotheses, if REF does not hold them")
    add("--out", metavar="DIR", type=Path, required=True)
    add("--by", type=_names, metavar="A,B", help="columns to group by (default: all label columns)")
    add("--bins", type=_bins, action="append", default=[], metavar="age=30,50", help="cut a number")
    add(
        "--normalize",
        help="none, basic, whisper-en or a language code (default: basic if the texts have mixed "
        "case or punctuation, else none)",
    )
    add("--locale", help="of a Common Voice table with no locale column; decides who is native")
    add("--missing", choices=["empty", "skip"], help="what a reference with no hypothesis gets")
    add("--skip", type=_pattern, metavar="REGEX", help="leave out references that match")
    add("--remove", type=_pattern, metavar="REGEX", help="delete from both texts, such as tags")
    add("--speaker_pattern", type=_pattern, metavar="REGEX", help="the speaker's part of an id")
    for role in ("id", "speaker", "reference", "hypothesis"):
        add(f"--{role}_column", metavar="NAME", help=f"the {role} column, if its name is unusual")
    add("--title", help="of the report (default: the name of the hypothesis file)")


def _read_rows(args: argparse.Namespace, account: Account) -> pd.DataFrame:
    """``id, speaker``, attributes and the texts as written; a missing hypothesis is NaN."""
    names = [args.id_column, args.speaker_column, args.reference_column, args.hypothesis_column]
    references = read_transcripts(args.ref, names)
    table = references.frame.reset_index(drop=True)
    said = references.text_column("reference", args.reference_column)
    if args.hyp is None:
        heard = references.text_column("hypothesis", args.hypothesis_column, taken=said)
        rows = single_file(references, args.id_column, account).to_frame("id")
        rows["hypothesis"] = table[heard]
    else:
        hypotheses = read_transcripts(args.hyp, names)
        heard = hypotheses.text_column("hypothesis", args.hypothesis_column)
        rows = two_files(references, hypotheses, heard, args.id_column, args.missing, account)
    logger.info("References: column '%s'. Hypotheses: column '%s'.", said, heard)

    rows["reference"] = table[said]
    if args.speaker_pattern:
        rows["speaker"] = speakers_from_ids(rows["id"], args.speaker_pattern)
    else:
        speakers = speakers_of(references, args.speaker_column)
        rows["speaker"] = "" if speakers is None else speakers
    used = [said, heard, *references.candidates("id", args.id_column)]
    used += references.candidates("speaker", args.speaker_column)
    for role in ("reference", "hypothesis", "text"):
        used += references.candidates(role)
    return rows.join(attribute_table(references, used, args.by, dict(args.bins), args.locale))


def _default_normalizer(rows: pd.DataFrame) -> str:
    """Texts that are normalised already are scored as they stand, apostrophes and all."""
    text = " ".join([*rows["reference"], *rows["hypothesis"].dropna()])
    bare = all(char.isalnum() or char in " '" for char in set(text))
    return "none" if bare and text in (text.lower(), text.upper()) else "basic"


def _clean(rows: pd.DataFrame, args: argparse.Namespace, account: Account) -> pd.DataFrame:
    """Leave out what is not to be scored, and normalise the rest."""
    exclusions = {f"marked {_EXCLUDED}": re.compile(_EXCLUDED, re.I), "matching --skip": args.skip}
    for reason, pattern in exclusions.items():
        if pattern:
            skipped = rows["reference"].map(pattern.search).notna()
            account.drop(REFERENCES, reason, rows["id"][skipped])
            rows = rows[~skipped]
    if len(rows) > 1 and rows["reference"].equals(rows["hypothesis"]):
        account.notices.append("Every hypothesis is its reference. Are the columns the right ones?")
    account.tell("Empty hypotheses, scored as all deleted", rows["id"][rows["hypothesis"] == ""])
    normalize = get_normalizer(args.normalize)

    def clean(texts: pd.Series) -> list[str]:
        cells = texts.fillna("").tolist()
        return [normalize(args.remove.sub(" ", cell) if args.remove else cell) for cell in cells]

    rows = rows.assign(reference=clean(rows["reference"]), hypothesis=clean(rows["hypothesis"]))
    account.tell("Empty references, whose insertions count", rows["id"][rows["reference"] == ""])
    return rows


def run(args: argparse.Namespace) -> None:
    outputs = {(args.out / f"{name}.csv").resolve() for name in _OUTPUTS}
    for path in filter(None, (args.ref, args.hyp)):
        if path.resolve() in outputs:
            raise UserError(f"--out {args.out} would overwrite the input {path}. Choose another.")
    if (args.out / "run.json").exists():
        raise UserError(f"--out {args.out} holds a training run's results. Choose another folder.")
    account = Account()
    rows = _read_rows(args, account)
    args.normalize = args.normalize or _default_normalizer(rows)
    caption = f"Both texts are normalised by --normalize {args.normalize}."
    logger.info(caption)
    write_results(
        _clean(rows, args, account),
        args.out,
        title=args.title or (args.hyp or args.ref).stem,
        notices=account.notices,
        sections=[Table("Rows read", account.ledger.summary(), caption)],
    )
    write_table(account.ledger.dropped(), args.out / "left_out.csv")

"""The arguments that the corpus commands share."""

import argparse
from pathlib import Path

from speechbrain_ext.data.files import refuse_inside


def add_corpus_arguments(parser: argparse.ArgumentParser, *, audio_root: bool = False) -> None:
    """Add ``DATA --out DIR``."""
    parser.add_argument("data", type=Path, metavar="DATA", help="the corpus, or its parent folder")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the manifests")
    if audio_root:
        parser.add_argument(
            "--audio_root", type=Path, metavar="DIR", help="the audio, if it is kept elsewhere"
        )


def check_output(args: argparse.Namespace) -> None:
    """Refuse to write among the data."""
    for folder in filter(None, (args.data, getattr(args, "audio_root", None))):
        refuse_inside(args.out, folder)


def comma_list(text: str) -> list[str]:
    """The names in ``a,b,c``."""
    return [name.strip() for name in text.split(",") if name.strip()]

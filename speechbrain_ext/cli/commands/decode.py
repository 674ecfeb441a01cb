"""Compare greedy decoding with prefix beam search on a finished run.

Writes decoders.csv (substitutions, deletions, insertions and MAPSSWE stars, for words and for
characters) and the beam search's own tables and report. See docs/analyses.md.
"""

import argparse
from pathlib import Path

from speechbrain_ext.errors import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, help="a finished CTC run")
    parser.add_argument("--beam_size", type=int, default=32, help="default: %(default)s")
    parser.add_argument("--split", choices=("test", "dev"), default="test")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: RUN/beam_<size>_<split>")
    parser.add_argument("--device", default="auto")


def run(args: argparse.Namespace) -> None:
    out = args.out or args.run / f"beam_{args.beam_size}_{args.split}"
    if (out / "run.json").exists():
        raise UserError(f"{out} is a run, whose results would be replaced. Choose another --out.")

    from speechbrain_ext.analysis.decoders import compare_decoders
    from speechbrain_ext.analysis.subject import Subject

    compare_decoders(Subject.load(args.run, args.split, args.device), args.beam_size, out)

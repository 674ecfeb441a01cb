"""The command-line options that the Common Voice commands share."""

import argparse
from typing import Any

from data_prep.common_voice.spec import EVERYTHING, load_experiment


def _size(text: str) -> int | str:
    if text == "largest":
        return text
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0 or 'largest'")
    return int(text)


def add_corpus_options(parser: argparse.ArgumentParser) -> None:
    """Where the download is, and how to read its labels."""
    parser.add_argument("data", help="the extracted download, or a folder up to two levels above")
    parser.add_argument("--locale", help="default: the only locale there, or else fr")
    parser.add_argument(
        "--native-accent",
        action="append",
        metavar="LABEL",
        help="an accent that counts as native; repeat for several (built in for French)",
    )


def add_subset_options(parser: argparse.ArgumentParser, required: bool) -> None:
    """Which training set to draw."""
    parser.add_argument(
        "--name",
        required=required,
        default=EVERYTHING,
        help="a bundled training set such as female_only, a YAML file, or 'everything'",
    )
    parser.add_argument("--size", type=_size, help="clips, or 'largest' (default: the set's own)")
    parser.add_argument("--seed", type=int, default=1234, help="default: %(default)s")
    parser.add_argument(
        "--max-duration", type=float, default=12.0, help="seconds (default: %(default)s)"
    )


def subset_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that these options stand for."""
    if args.name == EVERYTHING:
        subset, size = ({} if args.size else EVERYTHING), None
    else:
        subset, size = load_experiment(args.name)
    return {
        "subset": subset,
        "size": None if args.size == "largest" else args.size or size,
        "seed": args.seed,
        "max_duration": args.max_duration,
        "native_accents": args.native_accent,
    }

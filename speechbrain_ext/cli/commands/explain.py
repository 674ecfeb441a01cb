"""Attribute a finished run's characters to its feature and positional embeddings.

Integrated Gradients give each symbol's attribution ratio and its highly contributing neurons, in
attributions.csv, neurons.csv, completeness.csv and report.html. The cost goes with --clips,
--max_seconds and --steps; a LARGE model needs a GPU. See docs/analyses.md.
"""

import argparse
from pathlib import Path

from speechbrain_ext.errors import UserError

_COSTS = ("clips", "max_seconds", "steps", "max_steps", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, help="a finished CTC run")
    parser.add_argument("--clips", type=int, help="for each symbol; default: 10")
    parser.add_argument("--max_seconds", type=float, help="of each clip; default: 15")
    parser.add_argument("--steps", type=int, help="points on the path at first; default: 16")
    parser.add_argument("--max_steps", type=int, help="after doubling them; default: 256")
    parser.add_argument("--seed", type=int, help="chooses the clips; default: 0")
    parser.add_argument("--split", choices=("test", "dev"), default="test")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: RUN/explain_<split>")
    parser.add_argument("--device", default="auto")


def run(args: argparse.Namespace) -> None:
    out = args.out or args.run / f"explain_{args.split}"
    if (out / "run.json").exists() or (out / "metrics.json").exists():
        raise UserError(f"{out} has a report that would be replaced. Choose another --out.")

    from speechbrain_ext.analysis.explanation import Explainer
    from speechbrain_ext.analysis.subject import Subject

    given = {name: value for name in _COSTS if (value := getattr(args, name)) is not None}
    Explainer(**given).explain(Subject.load(args.run, args.split, args.device), out)
    print(f"Report: {out / 'report.html'}")

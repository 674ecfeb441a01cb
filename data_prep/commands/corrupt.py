"""Write examples of the corruptions to listen to.

Each example is written clean and under every corruption whose sounds are given.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import pandas as pd

from data_prep.corpora.folder import read_unlabelled
from data_prep.corpora.sounds import read_music, read_noise, read_responses, read_stems
from speechbrain_ext.augment.concatenation import Concatenated
from speechbrain_ext.augment.corruptions import Corruption, Mix, MixSpeakers, Substitute
from speechbrain_ext.augment.environment import CONDITIONS, environment
from speechbrain_ext.data.audio import write_audio
from speechbrain_ext.data.clips import Clips, ManifestClips
from speechbrain_ext.data.files import refuse_inside
from speechbrain_ext.data.tables import write_table
from speechbrain_ext.errors import UserError

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="a manifest or folder of speech")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--noise", type=Path, metavar="DIR", help="MUSAN, or any noises")
    parser.add_argument("--music", type=Path, metavar="DIR", help="FMA, or any music")
    parser.add_argument("--stems", type=Path, metavar="DIR", help="Demucs's output")
    parser.add_argument("--rirs", type=Path, metavar="DIR", help="room responses")
    parser.add_argument("--examples", type=int, default=3, help="clips of speech (3)")
    parser.add_argument("--seed", type=int, default=0)


def _corruptions(args: argparse.Namespace) -> dict[str, Corruption]:
    noises = read_noise(args.noise) if args.noise else []
    responses = read_responses(args.rirs) if args.rirs else []
    music = read_music(args.music) if args.music else []
    corruptions: dict[str, Corruption] = {}
    for kind, sounds in (("noise", noises), ("music", music)):
        if sounds:
            corruptions |= {f"mix-{kind}": Mix(sounds), f"sub-{kind}": Substitute(sounds)}
    if args.stems:
        corruptions["mix-vocal"] = Mix(read_stems(args.stems, "vocal"))
        corruptions["mix-instr"] = Mix(read_stems(args.stems, "instrumental"))
    for name, (room, snr) in CONDITIONS.items():
        if (responses or not room) and (noises or not snr):
            corruptions[name] = environment(name, noises, responses)
    return corruptions


def run(args: argparse.Namespace) -> None:
    if args.examples < 1 or args.seed < 0:
        raise UserError("--examples must be 1 or more, and --seed 0 or more.")
    for folder in filter(None, (args.data, args.noise, args.music, args.stems, args.rirs)):
        refuse_inside(args.out, folder)
    corruptions, frame = _corruptions(args), read_unlabelled(args.data)
    if not frame["spk_id"].any():
        logger.warning("%s names no speakers, so each recording counts as one.", args.data)
    clips = ManifestClips(frame)
    views: dict[str, Clips] = {"clean": clips}
    if clips.sessions.max() + 1 < len(clips):
        views["1spk-cat"] = Concatenated(clips, same_speaker=True, seed=args.seed)
    if clips.speakers.any():
        views["2spk-cat"] = Concatenated(clips, same_speaker=False, seed=args.seed)
        corruptions["2spk-mix"] = MixSpeakers(clips=clips)
    rng, rows = np.random.default_rng(args.seed), []
    for number, index in enumerate(rng.permutation(len(clips))[: args.examples].tolist(), 1):
        waves = {name: view.read(index) for name, view in views.items()}
        for name, corruption in corruptions.items():
            (waves[name],) = corruption([waves["clean"]], rng, [clips.speakers[index]])
        for name, wave in waves.items():
            file = f"{number}-{name}.wav"
            write_audio(args.out / file, wave / max(1.0, np.abs(wave).max()))
            rows.append((file, name, views.get(name, clips).id(index)))
    write_table(pd.DataFrame(rows, columns=["file", "corruption", "id"]), args.out / "examples.csv")
    logger.info("Wrote %d examples to %s", len(rows), args.out)

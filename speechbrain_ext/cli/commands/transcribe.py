"""Transcribe audio with a trained model.

Prints a line for each file: its path, a tab, and the text. A model that marks speaker changes gives
a line for each turn instead: path, start, end, label and text. Files may be of any length and of
any usual audio or video format.
"""

import argparse
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from speechbrain_ext.data.files import write_text
from speechbrain_ext.errors import UserError

logger = logging.getLogger(__name__)

_WINDOW_SECONDS = 30.0
_SUFFIXES = {"text": "txt", "rttm": "rttm", "vtt": "vtt"}

#: From an audio file's path to its transcript in each format.
_Transcriber = Callable[[str], dict[str, str]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", help="a finished run, or its model/ folder")
    parser.add_argument("audio", nargs="+")
    parser.add_argument("--format", choices=_SUFFIXES, default="text", help="what to print")
    parser.add_argument("--out", type=Path, help="a folder that also receives every format")
    parser.add_argument("--beam_size", type=int, default=1, help="default: 1, which is greedy")
    parser.add_argument(
        "--window_seconds",
        type=float,
        help=f"default: {_WINDOW_SECONDS:g}; for turns, at most the longest training clip",
    )
    parser.add_argument("--device", default="auto")


def run(args: argparse.Namespace) -> None:
    _check(args)
    transcribe = _load(args)
    failed = 0
    for path in args.audio:
        try:
            texts = transcribe(path)
        except UserError as error:
            logger.error("error: %s", error)
            failed += 1
            continue
        print(texts[args.format], end="", flush=True)
        for name, text in texts.items() if args.out else ():
            write_text(args.out / f"{Path(path).stem}.{_SUFFIXES[name]}", text)
    if failed:
        raise UserError(f"{failed} of {len(args.audio)} files could not be read.")


def _check(args: argparse.Namespace) -> None:
    if args.window_seconds is not None and not 0 < args.window_seconds < float("inf"):
        raise UserError("--window_seconds must be above 0.")
    if args.format == "vtt" and len(args.audio) > 1:
        raise UserError("A WebVTT file is for one recording. Use --out DIR in place of --format.")
    named: dict[str, str] = {}
    for path in args.audio if args.out or args.format == "rttm" else ():
        if named.setdefault(Path(path).stem, path) != path:
            raise UserError(f"{named[Path(path).stem]} and {path} have one name. Rename one.")
        for suffix in _SUFFIXES.values() if args.out else ():
            if (target := args.out / f"{Path(path).stem}.{suffix}").exists():
                raise UserError(f"{target} exists, and may be a reference. Choose another --out.")


def _load(args: argparse.Namespace) -> _Transcriber:
    import numpy as np
    import torch

    from speechbrain_ext.brains.options import find_device
    from speechbrain_ext.data.audio import SAMPLE_RATE
    from speechbrain_ext.data.audio_stream import stream_audio
    from speechbrain_ext.decoding.changes import ChangeDecoder, Word
    from speechbrain_ext.decoding.greedy import decoder_for
    from speechbrain_ext.decoding.windows import windowed_log_probs, windowed_words
    from speechbrain_ext.models.export import Recogniser
    from speechbrain_ext.models.whisper.model import Whisper
    from speechbrain_ext.text.tags import Tagging

    decode, device = decoder_for(args.beam_size), find_device(args.device)
    if whisper := Whisper.load(args.run):
        whisper.to(device)
        size = round(_window(args, whisper.tagging) * SAMPLE_RATE)
        if size > whisper.window:
            raise UserError(f"--window_seconds is at most {whisper.window // SAMPLE_RATE} here.")

        @torch.no_grad()
        def heard(samples: np.ndarray) -> list[Word]:
            encoded = whisper.encode(torch.from_numpy(samples)[None].to(device))
            return list(whisper.transcribe(encoded, [len(samples)], timed=True)[0].words)

        return _turns(args, whisper.tagging, lambda p: windowed_words(heard, stream_audio(p), size))

    recogniser = Recogniser.load(args.run)
    model, tokenizer = recogniser.model.to(device), recogniser.tokenizer
    stored = recogniser.details.get("tagging")
    tagging = Tagging(**stored) if stored and stored["tags"] else None

    def log_probs(path: str) -> np.ndarray:
        pieces = windowed_log_probs(model, stream_audio(path), _window(args, tagging))
        return np.concatenate([np.empty((0, len(tokenizer)), np.float32), *pieces])

    if tagging is not None:
        tagged = ChangeDecoder(tokenizer.symbols, tagging, model.encoder.frame_stride / SAMPLE_RATE)
        return _turns(args, tagging, lambda path: tagged(tagged.pool(log_probs(path))).words)
    if args.format != "text":
        raise UserError(
            f"{args.run} marks no speaker changes, so it has no --format {args.format}."
        )

    def plain(path: str) -> dict[str, str]:
        frames = log_probs(path)
        return {"text": f"{path}\t{tokenizer.decode(decode(frames) if len(frames) else [])}\n"}

    return plain


def _window(args: argparse.Namespace, tagging: Any) -> float:
    return args.window_seconds or min(
        _WINDOW_SECONDS, tagging.clip_seconds if tagging else float("inf")
    )


def _turns(args: argparse.Namespace, tagging: Any, words_of: Callable[[str], Any]) -> _Transcriber:
    from speechbrain_ext.decoding.turns import as_rttm, as_text, as_webvtt, find_turns

    if args.beam_size != 1:
        raise UserError("Turns and their times come from greedy decoding. Leave out --beam_size.")

    def transcribe(path: str) -> dict[str, str]:
        turns = find_turns(words_of(path), tagging.target == "language")
        rttm = as_rttm(turns, Path(path).stem)
        return {"text": as_text(turns, path), "rttm": rttm, "vtt": as_webvtt(turns)}

    return transcribe

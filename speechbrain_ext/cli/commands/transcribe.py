"""Transcribe audio with a trained model.

Prints a line for each file: its path, a tab, and the text. Files may be of any length and of any
usual audio or video format.
"""

import argparse
import logging

from speechbrain_ext.errors import UserError

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", help="a finished run, or its model/ folder")
    parser.add_argument("audio", nargs="+")
    parser.add_argument("--beam_size", type=int, default=1, help="default: 1, which is greedy")
    parser.add_argument("--window_seconds", type=float, default=30.0, help="default: %(default)s")
    parser.add_argument("--device", default="auto")


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from speechbrain_ext.brains.options import find_device
    from speechbrain_ext.data.audio_stream import stream_audio
    from speechbrain_ext.decoding.greedy import decoder_for
    from speechbrain_ext.decoding.windows import windowed_log_probs
    from speechbrain_ext.models.export import Recogniser

    decode = decoder_for(args.beam_size)
    recogniser = Recogniser.load(args.run)
    model = recogniser.model.to(find_device(args.device))
    failed = 0
    for path in args.audio:
        try:
            pieces = list(windowed_log_probs(model, stream_audio(path), args.window_seconds))
        except UserError as error:
            logger.error("error: %s", error)
            failed += 1
            continue
        tokens = decode(np.concatenate(pieces)) if pieces else []
        print(f"{path}\t{recogniser.tokenizer.decode(tokens)}", flush=True)
    if failed:
        raise UserError(f"{failed} of {len(args.audio)} files could not be read.")

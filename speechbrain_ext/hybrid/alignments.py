"""The HMM state of each training frame. They depend on no encoder, so all systems share them."""

import hashlib
import json
import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from speechbrain_ext.brains.options import Compute
from speechbrain_ext.data.clips import ManifestClips
from speechbrain_ext.data.files import atomic_path, cache_folder
from speechbrain_ext.errors import UserError
from speechbrain_ext.hybrid import grid
from speechbrain_ext.hybrid.aligner import Aligner
from speechbrain_ext.hybrid.features import Features, extract
from speechbrain_ext.hybrid.graph import even_states
from speechbrain_ext.hybrid.lexicon import Lexicon, phones_of
from speechbrain_ext.models.ssl.spectra import Spectra

logger = logging.getLogger(__name__)

_VERSION = 1  # Raise it whenever the aligner would come out differently.
_TRAINING_SECONDS = 10 * 3600


def alignments(
    train: pd.DataFrame, lexicon: Lexicon, compute: Compute
) -> tuple[list[str], list[np.ndarray]]:
    """The phones, and each clip's states, which are empty where it has no alignment."""
    if grid.ALIGNMENT in train:
        clips = list(map(grid.read_segments, train[grid.ALIGNMENT]))
        phones = sorted({grid.SILENCE, *(phone for clip in clips for phone, _ in clip)})
        numbers = {phone: number for number, phone in enumerate(phones)}
        return phones, [even_states(c, numbers) if c else np.empty(0, np.int16) for c in clips]
    phones = sorted({grid.SILENCE, *phones_of(lexicon)})
    path = cache_folder() / "alignments" / f"{_fingerprint(train, lexicon)}.npz"
    if not path.is_file():
        paths = _align(train, lexicon, phones, compute)
        with atomic_path(path) as staging:
            np.savez(staging, states=np.concatenate(paths), ends=np.cumsum(list(map(len, paths))))
    with np.load(path) as stored:
        return phones, np.split(stored["states"], stored["ends"][:-1])


def _fingerprint(train: pd.DataFrame, lexicon: Lexicon) -> str:
    files = [
        (s.st_size, s.st_mtime_ns) for s in (Path(wav).stat() for wav in train["wav"].unique())
    ]
    rows = train.filter(["wav", "start", "stop", "duration", "wrd"]).to_csv(index=False)
    return hashlib.sha256(json.dumps([_VERSION, rows, files, lexicon]).encode()).hexdigest()[:32]


def _align(
    train: pd.DataFrame, lexicon: Lexicon, phones: list[str], compute: Compute
) -> list[np.ndarray]:
    logger.info("Aligning %s clips. Later runs on the same data reuse this.", f"{len(train):,}")
    texts = list(train["wrd"])
    known = np.array([all(word in lexicon for word in text.split()) for text in texts])
    if not known.any():
        raise UserError("Every training clip has a word that the lexicon lacks. Add them to it.")
    encoder, clips = Spectra(bins=23, cepstra=13, deltas=2), ManifestClips(train)
    order = np.random.default_rng(0).permutation(np.flatnonzero(known))
    chosen = order[train["duration"].to_numpy()[order].cumsum() <= _TRAINING_SECONDS]
    cache_folder().mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache_folder(), ignore_cleanup_errors=True) as scratch:
        extract(encoder, clips, {0: Path(scratch, "mfcc.npy")}, compute)
        features, aligner = (
            Features(Path(scratch, "mfcc.npy"), encoder, clips),
            Aligner(lexicon, phones),
        )
        aligner.train(list(features.subset(chosen)), [texts[index] for index in chosen])
        rows = zip(features, texts, known, strict=True)
        paths = [aligner.align(clip, text) if usable else None for clip, text, usable in rows]
    return [np.empty(0, np.int16) if path is None else path for path in paths]
